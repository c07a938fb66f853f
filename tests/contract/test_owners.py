"""Every route of both transports, with every role, on its own things and on another's."""

import re
from types import SimpleNamespace

import pytest

from service._records import Role
from testing import samples
from testing.waiting import eventually
from tests.support.transports import ROUTES, Refused

CREATES = {"UploadDataset", "SubmitJob", "SubmitSweep", "RerunJob", "CancelJobs"}
CHANGES = {
    "CancelJob",
    "PauseJob",
    "ResumeJob",
    "RetryJob",
    "CancelSweep",
    "Decide",
    "UndoDecision",
    "ShareDataset",
    "UnshareDataset",
}
DELETES = {"DeleteJob", "DeleteDataset", "DeleteSweep"}
SWEEP = {"job": samples.spec(), "parameters": {"seed": [1]}}


@pytest.fixture
def team(connect, store):
    return team_on(connect, store)


def team_on(connect, store, **settings):
    names = {role.value: role for role in Role} | {"another member": Role.MEMBER}
    keys = {name: store.keys.create(name, role) for name, role in names.items()}
    call = connect(max_requests_per_second=10_000, **settings)

    def using(name):
        call.key = keys[name][1]
        return call

    return SimpleNamespace(using=using, keys={name: key for name, (key, _) in keys.items()})


def things_of(call, store):
    dataset = call("UploadDataset", files={"train": b"x,label\n1,a\n2,b\n3,a\n4,b"})["id"]
    job = call("SubmitJob", spec=samples.spec(dataset={"id": dataset}, priority=9))["job"]["id"]
    samples.finish_judging(store, list("abab"), [0.9, 0, 0, 0])
    sweep = call("SubmitSweep", spec=SWEEP)["sweep"]["id"]
    return {"dataset_id": dataset, "job_id": job, "sweep_id": sweep, "index": 0, "name": "x"}


def refused_with(call, code, things):
    """The calls that get this code. Those that would create something are invalid."""
    found = set()
    for name in sorted(ROUTES, key=DELETES.__contains__):
        fields = {field: things[field] for field in re.findall(r"{(\w+)}", ROUTES[name][1])}
        if name in ("SubmitJob", "SubmitSweep", "EstimateMemory"):
            fields["spec"] = {"seed": 1}
        if name == "UploadDataset":
            fields["files"] = {"test": b"x"}
        if name.endswith("hareDataset"):
            fields["key"] = "admin"
        if name == "Decide":
            fields["decisions"] = [{"index": 0, "action": "keep"}]
        try:
            list(call(name, **fields))
        except Refused as error:
            if str(error).startswith(code):
                found.add(name)
    return found


def test_every_call_needs_a_key_with_its_role_and_a_member_its_own_things(team, store):
    things = things_of(call := team.using("member"), store)
    cut_short = call.key[:-1]
    for call.key in (None, "bros_wrong", cut_short):
        assert refused_with(call, "UNAUTHENTICATED", things) == set(ROUTES)
    for name, forbidden in {
        "metrics": set(ROUTES) - {"GetCaller"},
        "read": CREATES | CHANGES | DELETES | {"ListAudit"},
        "another member": CHANGES | DELETES | {"ListAudit"},
    }.items():
        assert refused_with(team.using(name), "PERMISSION_DENIED", things) == forbidden, name
    assert call("GetSweep", sweep_id=things["sweep_id"])["state"] == "running"
    assert call("ListDecisions", dataset_id=things["dataset_id"])["items"] == []

    for name, forbidden in {"submit": DELETES, "member": set(), "admin": set()}.items():
        things = things_of(team.using("member"), store)
        found = refused_with(team.using(name), "PERMISSION_DENIED", things)
        assert found == forbidden | ({"ListAudit"} if name != "admin" else set()), name
        kept = [sweep["id"] for sweep in call("ListSweeps")["items"]]
        assert (things["sweep_id"] in kept) == (name == "submit")


def test_a_member_owns_its_trials_and_its_idempotency_keys_but_not_older_rows(team, store):
    older = store.jobs.add(samples.filled_spec())[0].id
    with pytest.raises(Refused, match=r"PERMISSION_DENIED .*has no owner"):
        team.using("member")("CancelJob", job_id=older)

    jobs = [
        team.using(name)("SubmitJob", spec=samples.spec(), idempotency_key="k")["job"]
        for name in ("member", "another member", "member", "submit", "admin")
    ]
    assert [job["owner_name"] for job in jobs[:3]] == ["member", "another member", "member"]
    assert [[each["id"] for each in jobs].index(job["id"]) for job in jobs] == [0, 1, 0, 3, 3]

    call = team.using("member")
    sweep = call("SubmitSweep", spec=SWEEP)["sweep"]["id"]
    [trial] = eventually(lambda: call("ListTrials", sweep_id=sweep)["items"])
    owner = team.keys["member"].id
    assert call("GetJob", job_id=trial["job_id"])["owner"] == owner

    call.key = store.keys.create("new laptop", Role.MEMBER, replaces=owner)[1]
    assert call("GetCaller") == {
        "name": "new laptop",
        "role": "member",
        "owner": owner,
        "private_data": False,
    }
    assert call("CancelJob", job_id=trial["job_id"])["state"] == "cancelled"


def test_cancelling_deleting_and_key_changes_are_recorded_once(team, store):
    things = things_of(call := team.using("member"), store)
    queued = call("SubmitJob", spec=samples.spec())["job"]["id"]
    for _ in range(2):
        team.using("submit")("CancelJob", job_id=queued[:8])
    assert call("GetLogs", job_id=queued)["items"][-1]["message"] == "Cancelled by submit."
    with pytest.raises(Refused, match="belongs to member"):
        team.using("another member")("DeleteJob", job_id=queued)
    call = team.using("member")
    call("CancelSweep", sweep_id=things["sweep_id"])
    for noun in ("job", "dataset", "sweep"):
        call(f"Delete{noun.title()}", **{f"{noun}_id": things[f"{noun}_id"]})
    for _ in range(2):
        store.keys.revoke(team.keys["read"].id)

    records = team.using("admin")("ListAudit")["items"][::-1]
    assert [(r["action"], r["target"], r["key_name"]) for r in records] == [
        *(("create_key", key.id, None) for key in team.keys.values()),
        ("cancel_job", queued, "submit"),
        ("cancel_sweep", things["sweep_id"], "member"),
        *((f"delete_{n}", things[f"{n}_id"], "member") for n in ("job", "dataset", "sweep")),
        ("revoke_key", team.keys["read"].id, None),
    ]
    assert records[6]["detail"] == "A queued data_cleaning job of member."


def test_bad_keys_are_limited_and_good_ones_are_not_held_up(team):
    call = team.using("read")
    codes = []
    while "RESOURCE_EXHAUSTED" not in codes and len(codes) < 1000:
        call.key = f"bros_{len(codes)}"
        with pytest.raises(Refused) as refusal:
            call("ListWorkers")
        codes.append(str(refusal.value).split()[0])
    assert codes[:100] == ["UNAUTHENTICATED"] * 100 and codes[-1] == "RESOURCE_EXHAUSTED"
    assert team.using("read")("ListWorkers")["items"] == []
