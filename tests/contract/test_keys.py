"""Keys and rates, on both transports and both databases."""

from contextlib import suppress

import httpx
import pytest
from sqlalchemy import select

from service._records import Role
from service._store.schema import audit, keys
from testing import samples
from testing.waiting import DEADLINE_SECONDS, eventually
from tests.support.transports import Refused


def test_only_a_digest_is_stored(call, store):
    call.key = store.keys.create("someone", Role.SUBMIT)[1]
    assert call("SubmitJob", spec=samples.spec())["created"]
    with store.database.read() as connection:
        assert call.key[5:] not in repr(
            [connection.execute(select(t)).all() for t in (keys, audit)]
        )


def test_a_key_for_metrics_can_scrape(serve, store):
    headers = {"Authorization": f"Bearer {store.keys.create('prometheus', Role.METRICS)[1]}"}
    options = {"headers": headers, "trust_env": False, "timeout": DEADLINE_SECONDS}
    assert "bros_jobs{" in httpx.get(f"{serve()[0]}/metrics", **options).text


def test_revoking_the_only_key_ends_its_stream_and_opens_nothing(call, store, start):
    job_id = start().job_id
    key, call.key = store.keys.create("someone", Role.READ)
    events = call("WatchJob", job_id=job_id)
    next(events)
    store.keys.revoke(key.id)
    with pytest.raises(Refused, match=r"UNAUTHENTICATED .*revoked"):
        list(events)
    call.key = None
    with pytest.raises(Refused, match=r"UNAUTHENTICATED .*needs an API key"):
        call("ListJobs")


def test_each_key_has_its_own_rate(connect, store):
    secrets = [store.keys.create("someone", Role.READ)[1] for _ in range(2)]
    call = connect(max_requests_per_second=0.5)
    for call.key in secrets:
        for _ in range(5):
            call("ListWorkers")
        with pytest.raises(Refused, match=r"RESOURCE_EXHAUSTED .*BROS_MAX_REQUESTS_PER_SECOND"):
            for _ in range(20):
                call("ListWorkers")

    def allowed():
        with suppress(Refused):
            return call("ListWorkers")

    assert eventually(allowed)["items"] == []
