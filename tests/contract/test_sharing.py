"""Names, filters and the limits of roles, on both transports."""

import pytest
from sqlalchemy import event

from service._records import Role
from testing import samples
from tests.support.transports import Refused


@pytest.fixture
def keys(store):
    roles = {"ann": Role.MEMBER, "bob": Role.MEMBER, "root": Role.ADMIN}
    return {name: store.keys.create(name, role)[1] for name, role in roles.items()}


def submit(call, key, **changes):
    call.key = key
    return call("SubmitJob", spec=samples.spec(**changes))["job"]


def test_jobs_are_listed_and_cancelled_by_name_and_owner(keys, call):
    wanted = [("ann", "try <1>"), ("ann", "try <1>"), ("ann", "keep"), ("bob", "try <1>")]
    jobs = [submit(call, keys[owner], name=name) for owner, name in wanted]

    def listed(**filters):
        found = [each["id"] for each in call("ListJobs", **filters)["items"]]
        return [number for number, job in enumerate(jobs) if job["id"] in found]

    assert [job["name"] for job in jobs] == [name for _, name in wanted]
    assert listed(name="try <1>") == [0, 1, 3]
    assert listed(owner="bob") == listed(owner=jobs[3]["owner"]) == [3]
    call.key = keys["ann"]
    with pytest.raises(Refused, match=r"INVALID_ARGUMENT.*at least one"):
        call("CancelJobs")
    assert call("CancelJobs", name="try <1>") == {"cancelled": 2, "forbidden": 1}
    assert listed(state="cancelled") == [0, 1]
    call.key = keys["root"]
    assert call("CancelJobs", owner="ann") == {"cancelled": 1, "forbidden": 0}
    assert listed(state="queued") == [3]
    assert sum(each["action"] == "cancel_job" for each in call("ListAudit")["items"]) == 3


def test_a_role_can_be_limited_in_priority_and_in_queued_jobs(keys, connect):
    call = connect(max_priority_by_role="member=5", max_queued_jobs_by_role="member=2,submit=9")
    with pytest.raises(
        Refused, match="INVALID_ARGUMENT priority: A member key may ask for at most 5"
    ):
        submit(call, keys["ann"], priority=6)
    sweep = {"job": samples.spec(priority=6), "parameters": {"seed": [1, 2, 3]}}
    with pytest.raises(Refused, match="at most 5"):
        call("SubmitSweep", spec=sweep)
    with pytest.raises(Refused, match="would make 3"):
        call("SubmitSweep", spec=sweep | {"job": samples.spec(), "parallel": 3})
    first, _ = (submit(call, keys["ann"], priority=5) for _ in range(2))
    with pytest.raises(Refused, match="RESOURCE_EXHAUSTED A member key may have 2 jobs queued"):
        submit(call, keys["ann"])
    call("CancelJob", job_id=first["id"])
    for name, priority in [("ann", 0), ("bob", 0), *[("root", 100)] * 3]:
        assert submit(call, keys[name], priority=priority)["state"] == "queued"


def test_streams_share_their_queries(connect, store, start):
    claim, call, reads = start(), connect(), []
    streams = [call("WatchJob", job_id=claim.job_id) for _ in range(30)]
    assert all(next(each)["job"]["step"] == 0 for each in streams)

    @event.listens_for(store.database._engine, "before_cursor_execute")
    def count(connection, cursor, statement, *_):
        reads.append("SELECT" in statement and "bros_evaluations" in statement)

    store.attempts.report(claim, [samples.progress(5, loss=1.0)])
    assert all(next(each)["evaluation"]["step"] == 5 for each in streams)
    store.jobs.cancel(claim.job_id)
    assert all(list(each)[-1]["job"]["state"] == "cancelled" for each in streams)
    assert sum(reads) < len(streams)
