"""Reviews, on both transports and both databases."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from sqlalchemy import update

from service._records import Decided
from service._store.schema import datasets
from testing import samples
from tests.support.transports import Refused

LABELS = ["=cat", "dog"] * 20
# Row 4 has no label, so the job's table skips it.
INDEXES = [index for index in range(41) if index != 4]
SUSPICIONS = {0: 0.99, 1: 0.7, 2: 0.52, 7: 0.45}


def table(labels):
    lines = [f"{n},5;{labels.get(n, '')}" for n in range(41) if labels.get(n, "") is not None]
    return "\r\n".join(["größe;label", *lines, ""]).encode("cp1252")


GIVEN = dict(zip(INDEXES, LABELS, strict=True))


@pytest.fixture
def judged(call, store):
    dataset = call("UploadDataset", files={"train": table(GIVEN)}, encoding="cp1252")["id"]
    job = call("SubmitJob", spec=samples.spec(dataset={"id": dataset}))["job"]["id"]
    samples.finish_judging(store, LABELS, [SUSPICIONS.get(n, 0.01) for n in INDEXES], INDEXES)

    def decide(*choices):
        names = "index", "action", "label"
        listed = [dict(zip(names, choice, strict=False)) for choice in choices]
        return call("Decide", job_id=job, decisions=listed)["items"]

    def standing():
        return {d["index"]: d["label"] for d in call("ListDecisions", dataset_id=dataset)["items"]}

    return SimpleNamespace(dataset=dataset, job=job, decide=decide, standing=standing)


def test_the_least_sure_rows_are_proposed_between_random_ones(call, judged):
    review = call("GetReview", job_id=judged.job[:8], limit=6)
    assert [row["reason"] for row in review["items"]] == ["doubtful", "random"] * 3
    assert [row["index"] for row in review["items"][::2]] == [2, 7, 1]
    assert review["items"][2]["values"] == {"größe": 7.5}
    assert (review["classes"], review["total"], review["reviewed"]) == (["=cat", "dog"], 40, 0)

    first, *others = (row["index"] for row in review["items"][1::2])
    judged.decide((2, "accept"), (first, "drop"), *((index, "keep") for index in others))
    review = call("GetReview", job_id=judged.job, limit=200)
    assert len(review["items"]) == 36
    assert {row["index"] for row in review["items"]} == set(INDEXES) - {2, first, *others}
    counts = "reviewed", "changed", "dropped", "random_reviewed", "random_wrong"
    assert [review[name] for name in counts] == [4, 1, 1, 3, 1]


def test_decisions_win_over_suggestions_in_the_users_own_file(call, judged):
    assert call("DownloadCorrected", job_id=judged.job, confidence=1) == table(GIVEN)
    choices = (0, "keep"), (2, "accept"), (9, "relabel", "dog"), (40, "drop")
    stored = judged.decide(*choices)
    assert [each["label"] for each in stored] == ["=cat", "dog", "dog", None]
    assert judged.decide(*choices) == stored

    reviewed = {2: "dog", 9: "dog", 40: None}
    assert call("DownloadCorrected", job_id=judged.job) == table(GIVEN | reviewed | {1: "=cat"})
    assert call("DownloadCorrected", job_id=judged.job, confidence=0.8) == table(GIVEN | reviewed)
    assert call("DownloadChanges", job_id=judged.job).decode().splitlines() == [
        "index,id,label,new_label,source,suspicion",
        "1,,dog,'=cat,suggestion,0.7",
        "2,,'=cat,dog,review,",
        "9,,'=cat,dog,review,",
        "40,,dog,,review,",
    ]
    page = call("ListChanges", job_id=judged.job, limit=3)
    rest = call("ListChanges", job_id=judged.job, cursor=page["next_cursor"])
    assert [each["new_label"] for each in page["items"] + rest["items"]] == [
        *("=cat", "dog", "dog", None)
    ]


def test_a_job_trusts_the_decisions_that_stood_when_it_was_submitted(call, store, judged):
    with pytest.raises(Refused, match=r"FAILED_PRECONDITION No row .* has been reviewed"):
        call("RerunJob", job_id=judged.job)
    judged.decide((0, "accept"), (1, "drop"), (2, "keep"))
    judged.decide((2, "drop"))
    first, again = (call("RerunJob", job_id=judged.job, idempotency_key="k") for _ in range(2))
    assert first["job"]["id"] == again["job"]["id"] and not again["created"]
    for _ in range(2):
        call("UndoDecision", dataset_id=judged.dataset, index=0)
    judged.decide((1, "keep"), (3, "keep"))
    call("RerunJob", job_id=judged.job)
    call("SubmitJob", spec=samples.spec(dataset={"id": judged.dataset}))
    call("DeleteJob", job_id=judged.job)

    assert judged.standing() == {1: "dog", 2: None, 3: "dog"}
    trusted = [store.attempts.claim("test", 600).decisions for _ in range(3)]
    assert trusted == [{0: "dog", 1: None, 2: None}, judged.standing(), {}]


def test_a_refusal_names_its_cause_and_stores_nothing(call, store, judged, tmp_path):
    for choice, cause in [
        ((4, "keep"), "1.index: .*no row with the index 4"),
        ((99, "keep"), "no row with the index 99"),
        ((1, "relabel", "cow"), "1.label: 'cow' is not among the classes"),
        ((1, "relabel"), "label: Give a label with relabel"),
        ((1, "keep", "dog"), "label: Give a label with relabel"),
        ((1, "mend"), "action"),
        ((0, "drop"), "there twice"),
    ]:
        with pytest.raises(Refused, match=f"INVALID_ARGUMENT .*{cause}"):
            judged.decide((0, "keep"), choice)
    assert judged.standing() == {}

    for dataset, cause in [
        ({"id": "digits"}, "built in"),
        ({"id": judged.dataset, "label_noise": 0.1}, "label_noise"),
    ]:
        other = call("SubmitJob", spec=samples.spec(dataset=dataset))["job"]["id"]
        samples.finish_judging(store, LABELS, [0] * 40)
        with pytest.raises(Refused, match=f"FAILED_PRECONDITION .*{cause}"):
            call("GetReview", job_id=other)
        with pytest.raises(Refused, match=r"INVALID_ARGUMENT dataset\.reviewed"):
            call("SubmitJob", spec=samples.spec(dataset=dataset | {"reviewed": True}))

    with store.database.write() as connection:
        connection.execute(update(datasets).values(original=None))
    with pytest.raises(Refused, match="did not keep the file"):
        call("DownloadCorrected", job_id=judged.job)
    call("DeleteDataset", dataset_id=judged.dataset)
    with pytest.raises(Refused, match="its dataset is deleted"):
        judged.decide((0, "keep"))
    assert [path for path in (tmp_path / "storage").rglob("*") if path.is_file()] == []


def test_reviewers_at_once_leave_one_decision_on_each_row(store, judged):
    def review(label):
        for index in range(10):
            fields = {"id": None, "action": "relabel", "given_label": "dog", "job_id": judged.job}
            store.decisions.put(judged.dataset, [Decided(index=index, label=label, **fields)])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(review, ["=cat", "dog"] * 2))
    listed = store.decisions.page(judged.dataset, cursor=None, limit=100).items
    assert sorted(each.index for each in listed) == list(range(10))
