"""Reviewing by keyboard, running again, and the corrected file."""

import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.stats import binomtest

from testing import samples
from testing.pretrained import ANIMALS, FILLERS
from testing.waiting import eventually
from tests.web.test_page import MARKUP, button, upload

DECIDING = re.compile("/decisions")


def shown(page):
    """The index of the row on the screen."""
    expect(title := page.locator(".desk h2")).to_contain_text("Row")
    return int(title.inner_text().split()[1])


def press(page, key):
    index = shown(page)
    page.keyboard.press(key)
    return index


def relabel(page, typed, *keys):
    index = press(page, "l")
    page.keyboard.type(typed)
    for key in (*keys, "Enter"):
        page.keyboard.press(key)
    return index


def standing(page, store, dataset):
    expect(page.get_by_text("All saved")).to_be_visible()
    return {index: each.label for index, each in store.decisions.current(dataset).items()}


def fetched(page, name):
    with page.expect_download() as download:
        button(page, name).click()
    return download.value.suggested_filename, download.value.path().read_bytes()


def judged(site, store, labels, dataset=None, suspicion=0.6, unjudged=()):
    """A finished job that suggests for each row the class before its own."""
    if dataset is None:
        lines = [f"{n % 7}.5,{label}" for n, label in enumerate([*labels, *unjudged])]
        (path := site.folder / "rows.csv").write_text("\n".join(["size,label", *lines]))
        dataset = site.client.upload(path)["id"]
    job = site.client.submit(samples.spec(dataset={"id": dataset}))["id"]
    samples.finish_judging(store, labels, [suspicion] * len(labels))
    return dataset, job


def test_from_texts_with_no_trusted_rows_to_the_corrected_file(site, page, store, models):
    site.environment["BROS_MODEL_DIR"] = str(models)
    site.serve()
    rng, animals = np.random.default_rng(0), list(ANIMALS)
    truth = [animals[n % 4] for n in range(120)]
    texts = [
        f"{n} {' '.join(rng.choice(FILLERS, 6))} says {ANIMALS[a]}" for n, a in enumerate(truth)
    ]
    given = {n: animals[(n + (n % 5 == 0)) % 4] for n in range(120)}

    def file(labels):
        lines = [f'"{texts[n]}, né";{label}\r\n' for n, label in labels.items() if label]
        return "".join(["text;label\r\n", *lines]).encode()

    page.goto(site.client.url)
    upload(page, train=file(given))
    page.get_by_label("Pretrained model").fill("bert")
    page.get_by_label("Steps").fill("10")
    button(page, "Start").click()
    expect(page.locator("main")).to_contain_text("This job had no trusted rows")
    page.get_by_role("link", name="Review rows").click()

    decided = {}
    for number in range(20):
        index = shown(page)
        expect(page.locator(".specimen dd")).to_have_text(f"{texts[index]}, né")
        label, suggested = page.locator(".verdict .label").all_inner_texts()
        assert label == given[index]
        decided[index] = None if number == 3 else truth[index]
        if key := {suggested: "a", label: "k", None: "d"}.get(decided[index]):
            press(page, key)
        else:
            relabel(page, truth[index])
    assert len(decided) == 20
    button(page, "Run again with 20 reviewed rows").dblclick()
    page.wait_for_url("**/jobs/*")
    rerun, _ = site.client.jobs()
    assert not site.until_ended(rerun)["error"]
    expect(page.locator("main")).to_contain_text("This job trusted the rows")
    table = list(site.client.hyperparameters(rerun["id"]))
    assert {row["index"] for row in table if row["review"]} == decided.keys()
    assert len(table) == len(given)

    page.get_by_label("Reviewed rows only").check()
    name, content = fetched(page, "Download corrected file")
    assert name == "_img src=x onerror=alert(1)_train-corrected"
    assert content == file(given | decided) != file(given)
    changed = sorted(n for n in decided if decided[n] != given[n])
    expect(page.locator(".receipt")).to_contain_text(f"{len(changed)} from the review and 0 from")
    lines = fetched(page, "Download list of changes")[1].splitlines()[1:]
    assert [int(line.split(b",")[0]) for line in lines] == changed

    page.get_by_label("confident suggestions").check()
    sure = {row["index"]: row["suggested_label"] for row in table if row["confidence"] > 0.5}
    assert fetched(page, "Download corrected file")[1] == file(given | sure | decided)


def test_each_key_decides_the_row_on_the_screen_and_can_be_undone(site, page, store):
    site.serve("--workers", 0)
    classes = sorted([MARKUP, *(f"kind {n}" for n in range(999))])
    labels = classes[:70]
    dataset, job = judged(site, store, labels, unjudged=classes * 2)
    page.goto(f"{site.client.url}/#/review/{job[:8]}")
    expect(page.locator("main")).to_contain_text("An estimate needs 10 more")

    first = press(page, "Control+k")
    page.keyboard.press("Meta+d")
    for _ in range(5):
        page.keyboard.down("a")
    page.keyboard.up("a")
    wanted = {first: labels[first - 1]}
    wanted[relabel(page, "KIND 77")] = "kind 77"
    wanted[relabel(page, "d 99", "ArrowDown")] = "kind 990"
    wanted[relabel(page, "onerror")] = MARKUP
    skipped = relabel(page, "add a sulk", "Enter", "Escape")
    assert press(page, "s") == skipped
    wanted[shown(page)] = None
    button(page, "Drop row").dblclick()
    undone = press(page, "d")
    press(page, "u")
    assert shown(page) == undone
    assert standing(page, store, dataset) == wanted
    expect(page.locator("main img")).to_have_count(0)

    listed = page.get_by_role("row", name=re.compile(f"^Row {first} "))
    button(listed, "Change").click()
    assert press(page, "d") == first
    assert standing(page, store, dataset) == wanted | {first: None}
    press(page, "u")
    assert standing(page, store, dataset) == wanted

    # A job that suggests otherwise, when the one whose suggestion was accepted is gone.
    _, other = judged(site, store, labels, dataset, suspicion=0.1)
    site.client.delete_job(job)
    page.goto(f"{site.client.url}/#/review/{other}")
    button(listed, "Undo").click()
    assert first not in standing(page, store, dataset)
    press(page, "u")
    assert standing(page, store, dataset) == wanted

    assert press(page, "s") == first

    # More rows than one fetch brings.
    for key in "kkd" * 15:
        index = press(page, key)
        assert index not in wanted
        wanted[index] = labels[index] if key == "k" else None
    assert standing(page, store, dataset) == wanted
    review = json.loads(site.get(f"/v1/jobs/{other}/review"))
    wrong, size = review["random_wrong"], review["random_reviewed"]
    low, high = binomtest(wrong, size).proportion_ci(method="wilson")
    expect(page.locator("main")).to_contain_text(f"{low:.1%} to {high:.1%}). Of {size} random")


@pytest.fixture
def reviewing(site, page, store):
    site.serve("--workers", 0)
    dataset, job = judged(site, store, ["cat", "dog"] * 5)
    page.on("dialog", lambda dialog: dialog.accept())
    page.goto(f"{site.client.url}/#/review/{job}")
    return dataset, job


def test_no_decision_is_lost_to_a_failing_request_or_a_reload(site, page, store, reviewing):
    dataset, job = reviewing
    held, banner = [], page.locator("#unsaved")

    def answer_changes(handle):
        page.unroute(DECIDING)
        page.route(DECIDING, lambda r: r.continue_() if r.request.method == "GET" else handle(r))

    # What is undone while its request is out must not be left standing.
    answer_changes(lambda route: held.append(route))
    press(page, "d")
    press(page, "u")
    expect(page.get_by_text("1 unsaved")).to_be_visible()
    for number in range(2):
        eventually(lambda count=number + 1: page.title() and len(held) == count)
        held[number].continue_()
    assert standing(page, store, dataset) == {}

    answer_changes(lambda route: route.abort())
    wanted = {press(page, "d"): None, relabel(page, "do"): "dog", relabel(page, "c"): "cat"}
    expect(banner).to_contain_text("Not saved: 3 decisions")
    page.reload()
    assert shown(page) not in wanted
    button(page, "Run again with 3 reviewed rows").click()
    expect(page.get_by_role("dialog")).to_contain_text("not saved yet")
    press(page, "d")
    button(page, "Close").click()
    assert not store.decisions.current(dataset) and len(list(site.client.jobs())) == 1
    page.unroute(DECIDING)
    assert standing(page, store, dataset) == wanted

    answer_changes(lambda route: route.fulfill(status=403, json={"detail": "Not yours."}))
    wanted[press(page, "d")] = None
    expect(banner).to_contain_text("Not saved: 1 decision. Not yours.")
    page.unroute(DECIDING)
    button(page, "Try again").click()
    assert standing(page, store, dataset) == wanted
    expect(banner).to_be_hidden()

    page.keyboard.type("s" * 9)
    button(page, "Go through the 6 skipped rows").click()
    page.keyboard.type("k" * 9)
    expect(page.locator(".specimen")).to_have_text("Every row has been reviewed.")
    assert len(standing(page, store, dataset)) == 10

    def warn(route):
        response = route.fetch()
        route.fulfill(response=response, headers=response.headers | {"BROS-Warnings": notes})

    notes = json.dumps([MARKUP])
    page.route(re.compile(r"/corrected\?"), warn)
    assert fetched(page, "Download corrected file")[0] == "rows-corrected.csv"
    expect(page.locator(".receipt .warning")).to_have_text(MARKUP)

    site.client.delete_dataset(dataset)
    built_in = judged(site, store, ["1", "2"], "digits")[1]
    for each, cause in ((job, "its dataset is deleted"), (built_in, "its dataset is built in")):
        for view in ("review", "jobs"):
            page.goto(f"{site.client.url}/#/{view}/{each}")
            expect(page.locator("main")).to_contain_text(cause)
        expect(page.get_by_role("heading", name="Loss")).to_be_visible()
        expect(page.get_by_text("Review rows")).to_have_count(0)
