"""BROS_PRIVATE_DATA, shares, and several reviewers at once, on both transports."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from service._records import Role
from testing import samples
from tests.contract.test_owners import CHANGES, DELETES, SWEEP, refused_with, team_on, things_of
from tests.support.transports import ROUTES, Refused, Rest

BY_ID = {name for name, (_, path) in ROUTES.items() if re.search(r"{\w+_id}", path)}
# The things have no such file, or are not in a state to give it.
ABSENT = {"DownloadArtifact", "DownloadCheckpoint"}


@pytest.fixture
def team(connect, store):
    return team_on(connect, store, private_data=True)


def owned_things(team, store):
    things = things_of(call := team.using("member"), store)
    job = samples.spec(dataset={"id": things["dataset_id"][:8]})
    return things | {"sweep_id": call("SubmitSweep", spec=SWEEP | {"job": job})["sweep"]["id"]}


def listed(call):
    items = (
        item for noun in ("Datasets", "Jobs", "Sweeps") for item in call(f"List{noun}")["items"]
    )
    return {item["id"] for item in items if not item.get("builtin")}


def test_each_role_on_each_route(team, store):
    older = store.jobs.cancel(store.jobs.add(samples.filled_spec())[0].id).id
    things = owned_things(team, store)
    ids = {things[f"{noun}_id"] for noun in ("dataset", "job", "sweep")}
    on_it = samples.spec(dataset={"id": things["dataset_id"]})
    changing = CHANGES | DELETES | {"RerunJob"}
    for name, by_role in {"another member": set(), "submit": DELETES, "read": changing}.items():
        call = team.using(name)
        assert refused_with(call, "NOT_FOUND", things) == BY_ID - by_role, name
        assert listed(call) == {older}
        for method in ("EstimateMemory", "SubmitJob")[: 1 + (name != "read")]:
            with pytest.raises(Refused, match="There is no dataset"):
                call(method, spec=on_it)
        with pytest.raises(Refused, match=f"no job '{things['job_id'][:8]}'"):
            call("GetJob", job_id=things["job_id"][:8])
        if name != "read":
            assert call("CancelJobs", owner="member") == {"cancelled": 0, "forbidden": 0}

        team.using("member")("ShareDataset", dataset_id=things["dataset_id"], key=name)
        assert refused_with(team.using(name), "NOT_FOUND", things) == ABSENT, name
        assert refused_with(call, "PERMISSION_DENIED", things) >= CHANGES | DELETES, name
        assert listed(call) >= ids
        team.using("member")("UnshareDataset", dataset_id=things["dataset_id"], key=name)
        assert listed(team.using(name)) == {older}
    assert listed(team.using("admin")) >= ids and listed(team.using("member")) >= ids


def test_a_stream_and_a_guests_own_job_end_with_the_share(team, store):
    dataset = things_of(call := team.using("member"), store)["dataset_id"]
    call("ShareDataset", dataset_id=dataset, key=team.keys["another member"].id)
    spec = samples.spec(dataset={"id": dataset})
    job = team.using("another member")("SubmitJob", spec=spec)["job"]["id"]
    next(stream := call("WatchJob", job_id=job))
    team.using("member")("UnshareDataset", dataset_id=dataset, key="another member")
    store.jobs.pause(job)
    with pytest.raises(Refused, match="NOT_FOUND"):
        list(stream)

    call("DeleteDataset", dataset_id=dataset)
    assert team.using("another member")("GetJob", job_id=job)["state"] == "cancelled"
    reason = call("GetLogs", job_id=job)["items"][-1]["message"]
    assert reason == "Cancelled, because member deleted its dataset."


def test_only_prometheus_and_admins_scrape(serve, store):
    keys = {role: store.keys.create(role, role)[1] for role in Role}
    with closing(Rest(serve(private_data=True)[0])) as rest:
        answers = {
            r: rest.http.get("/metrics", headers={"Authorization": f"Bearer {k}"})
            for r, k in keys.items()
        }
    assert {role for role, answer in answers.items() if answer.is_success} == {"metrics", "admin"}


def test_a_decision_keeps_its_author_and_a_conflict_can_be_refused(team, store):
    things = things_of(call := team.using("member"), store)
    job, dataset = ({name: things[name]} for name in ("job_id", "dataset_id"))
    call("ShareDataset", **dataset, key="another member", review=True)
    call("Decide", **job, decisions=[{"index": 0, "action": "drop"}])
    both = [{"index": index, "action": "keep"} for index in (1, 0)]
    team.using("another member")
    for name, fields in (
        ("Decide", job | {"decisions": both}),
        ("UndoDecision", dataset | {"index": 0}),
    ):
        with pytest.raises(Refused, match="FAILED_PRECONDITION member has dropped row 0"):
            call(name, **fields, on_conflict="refuse")
    assert len(call("ListDecisions", **dataset)["items"]) == 1
    call("Decide", **job, decisions=both[1:])
    call("UndoDecision", **dataset, index=0, on_conflict="refuse")
    history = call("ListDecisions", **dataset, history=True)["items"]
    assert [(each["reviewer"], each["action"], each["ended_by"]) for each in history] == [
        ("another member", "keep", "another member"),
        ("member", "drop", "another member"),
    ]


def test_four_reviewers_get_different_rows_and_lose_no_decision(serve, store):
    keys = [store.keys.create(str(number), Role.MEMBER)[1] for number in range(4)]
    url, labels = serve(max_requests_per_second=10_000)[0], ["a", "b"] * 30
    with closing(Rest(url)) as call:
        call.key = keys[0]
        table = "\n".join(["x,label", *(f"{n % 7}.5,{label}" for n, label in enumerate(labels))])
        dataset = call("UploadDataset", files={"train": table.encode()})["id"]
        job = call("SubmitJob", spec=samples.spec(dataset={"id": dataset}))["job"]["id"]
        samples.finish_judging(store, labels, [0.6] * 60)
        for name in "123":
            call("ShareDataset", dataset_id=dataset, key=name, review=True)

    def review(key):
        given = set()
        with closing(Rest(url)) as call:
            call.key = key
            while rows := [
                each["index"] for each in call("GetReview", job_id=job, limit=5)["items"]
            ]:
                given.update(rows)
                call(
                    "Decide",
                    job_id=job,
                    decisions=[{"index": i, "action": "keep"} for i in rows[:3]],
                )
        return given

    with ThreadPoolExecutor(4) as pool:
        given = list(pool.map(review, keys))
    assert sorted(index for own in given for index in own) == list(range(60))
    authors = {
        index: int(each.reviewer) for index, each in store.decisions.current(dataset).items()
    }
    assert authors == {index: number for number, own in enumerate(given) for index in own}
