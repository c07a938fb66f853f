"""What the page offers to each key, and how it shows what the server says."""

import json
import re

from playwright.sync_api import expect

from bros_client._http import Client
from service._records import Role
from testing import samples
from testing.pretrained import rows, write_rows
from tests.web.test_page import MARKUP, button


def test_a_key_is_offered_only_what_it_may_do(site, page, store):
    roles = {MARKUP: "member", "other": "member", "ci": "submit", "wall": "read", "boss": "admin"}
    keys = {name: store.keys.create(name, Role(role))[1] for name, role in roles.items()}
    site.serve("--workers", 0)
    (path := site.folder / "rows.csv").write_bytes(samples.flowers(10))
    with Client(site.client.url, keys[MARKUP]) as owner:
        dataset = owner.upload(path, label_column="species")["id"]
        done, queued, gone = (
            owner.submit(samples.spec(dataset={"id": dataset}))["id"] for _ in range(3)
        )
        owner.cancel(gone)
    samples.finish_judging(store, ["-1", "[/red]"] * 5, [0.1] * 10)

    def offers(view, loaded, name):
        page.goto(f"{site.client.url}/#/{view}")
        expect(page.locator("main")).to_contain_text(loaded)
        return button(page, name).count() > 0

    page.goto(site.client.url)
    for name, role in roles.items():
        page.get_by_label("API key").fill(keys[name])
        button(page, "Continue").click()
        expect(page.locator("#caller")).to_have_text(f"{name} ({role})")
        changes, deletes = name in (MARKUP, "ci", "boss"), name in (MARKUP, "boss")
        assert offers("jobs", f"queued{MARKUP}", "Cancel") == changes
        assert offers(f"jobs/{done}", f"by {MARKUP}", "Delete") == deletes
        assert offers(f"review/{done}", "Decisions so far", "Drop row") == changes
        assert offers(f"datasets/{dataset}", "How each column", "Delete") == deletes
        assert button(page, "Start").count() == (role != "read")
        assert page.get_by_role("link", name="Upload data").count() == (role != "read")
        assert page.get_by_role("link", name="Audit").count() == (role == "admin")
        if role != "admin":
            button(page, "Forget key").click()
    page.get_by_role("link", name="Audit").click()
    expect(page.locator("tbody tr").first).to_contain_text(f"{MARKUP}Cancel job{gone}")
    expect(page.locator("main img")).to_have_count(0)
    store.keys.revoke(store.keys.find(keys["ci"]).id)
    expect(page.locator("tbody tr").first).to_contain_text("Revoke")

    page.get_by_role("link", name="Jobs").click()
    short = page.locator("tbody tr", has_text="queued").get_by_role("link").inner_text()
    with Client(site.client.url, keys["wall"]) as reader:
        assert reader.job(short)["id"] == queued


def test_suggestions_hold_ups_ticks_and_refusals_are_whole(site, page, store):
    site.serve("--workers", 0)
    (table := site.folder / "rows.csv").write_bytes(samples.flowers(40))
    labelled = site.client.upload(table, label_column="species")
    pool = write_rows(site.folder / "pool.jsonl", rows(10, "right"))
    pool = site.client.upload(pool, validation=pool)
    for dataset, model, solver in ((labelled, "logistic", "bros"), (pool, "pretrained", "none")):
        suggested = dataset["suggested_spec"]
        page.goto(f"{site.client.url}/#/datasets/{dataset['id']}")
        expect(page.locator(".heading")).to_contain_text(dataset["id"])
        page.get_by_text("More options").click()
        page.locator("select[name=model]").select_option(model)
        page.route("**/v1/jobs", lambda route: route.abort(), times=1)
        with page.expect_request("**/v1/jobs") as request:
            button(page, "Start").click()
        named = {"model": suggested.get("model", {}) | {"name": model}}
        assert request.value.post_data_json == {"solver": solver} | suggested | named

    job = site.client.submit(samples.spec())
    reason = "It needs more memory than any worker has. " * 12 + "Lower the rank ratio."
    stalled = {"state": "running", "stalled_since": job["created_at"], "step": 7, "total_steps": 9}
    listed = [
        job | {"waiting_reason": reason, "id": "0" * 32},
        job | stalled | {"metrics": {"test_accuracy": 0.5}},
    ]
    page.route(re.compile(r"/v1/jobs\?"), lambda route: route.fulfill(json={"items": listed}))
    page.get_by_role("link", name="Jobs").click()
    expect(page.get_by_role("alert")).to_contain_text("no progress since")
    assert page.get_by_text(reason).evaluate("e => e.scrollWidth <= e.clientWidth")
    cells = page.locator("tbody tr", has_text="stalled").locator("td").all_text_contents()
    cells = dict(zip(page.locator("th").all_text_contents(), cells, strict=True))
    assert (cells["Progress"], cells["Quality"]) == ("7", "50.0%test accuracy")

    def history(*losses):
        return [{"step": n * 10**8, "metrics": {"train_loss": x}} for n, x in enumerate(losses)]

    page.route(re.compile(f"{job['id']}\\?"), lambda route: route.fulfill(json=listed[1]))
    points = {"items": history(0, 1)}
    page.route(re.compile(r"/metrics\?"), lambda route: route.fulfill(body=json.dumps(points)))
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(f"{site.client.url}/#/jobs/{job['id']}")
    expect(page.locator("h1 .badge")).to_have_text("stalled")
    for losses in ((0, 5e7), (-3e30, 1), (123456.7, 123456.9), (1e-9, 2e-9)):
        points["items"] = history(*losses)
        page.reload()
        frame = (chart := page.get_by_role("img", name="loss by step")).bounding_box()
        boxes = [text.bounding_box() for text in chart.locator("text").all()]
        assert min(box["x"] for box in boxes) >= frame["x"]
        assert max(box["x"] + box["width"] for box in boxes) <= frame["x"] + frame["width"]
        assert len(set(ticks := chart.locator("text.end").all_text_contents())) == len(ticks) > 1

    for answer in (
        {"json": {"detail": "No such Host."}},
        {"body": "No such Host.", "content_type": "text/plain"},
    ):
        page.route("**/v1/**", lambda route, _, own=answer: route.fulfill(status=403, **own))
        page.reload()
        expect(page.locator("main")).to_have_text("No such Host.")
