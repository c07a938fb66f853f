"""An action reaches what it was meant for, once, and open pages follow the server."""

import re

from playwright.sync_api import expect

from bros_client._http import Client
from service._records import Failure, Role
from testing import samples
from testing.waiting import eventually
from tests.web.test_page import button
from tests.web.test_review import judged, press, shown, standing

SWEEP = {"job": samples.spec(), "parameters": {"seed": [1, 2, 3]}, "parallel": 3}


def sign_in(page, key):
    page.get_by_label("API key").fill(key)
    button(page, "Continue").click()


def test_an_action_keeps_its_job_and_is_sent_once(site, page):
    site.serve("--workers", 0)
    mine = site.client.submit(samples.spec())["id"]
    page.goto(site.client.url)
    button(page, "Cancel").focus()
    newer = site.client.submit(samples.spec())["id"]
    expect(button(page, "Cancel")).to_have_count(2)
    page.keyboard.press("Enter")
    expect(button(page, "Retry")).to_be_visible()
    assert [site.client.job(job)["state"] for job in (mine, newer)] == ["cancelled", "queued"]

    page.get_by_role("link", name=newer[:8]).click()
    expect(page.locator("h1 .badge")).to_have_text("queued")
    button(page, "Pause").click()
    # The second half of a double click, once the first has had its answer.
    button(page, "Resume").dispatch_event("click", {"detail": 2})
    page.wait_for_timeout(500)
    assert site.client.job(newer)["state"] == "paused"
    expect(button(page, "Delete")).to_be_visible()


def test_starting_again_after_a_lost_request_adds_no_job(site, page):
    site.serve("--workers", 0)
    page.goto(f"{site.client.url}/#/datasets/digits")
    page.get_by_label("Also run the control").check()
    page.route(
        "**/v1/jobs",
        lambda r: r.abort() if r.request.post_data_json["solver"] == "none" else r.continue_(),
    )
    button(page, "Start").click()
    expect(page.get_by_role("alert")).to_be_visible()
    page.unroute("**/v1/jobs")
    button(page, "Start").click()
    page.wait_for_url("**/compare/*")
    assert [job["spec"]["solver"] for job in site.client.jobs()] == ["none", "bros"]

    page.goto(f"{site.client.url}/#/datasets/digits")
    page.get_by_label("Also run the control").check()
    page.locator("select[name=solver]").select_option("none")
    button(page, "Start").click()
    page.wait_for_url("**/jobs/*")
    assert len(list(site.client.jobs())) == 3


def test_a_review_follows_other_tabs_and_keeps_letters_for_its_picker(site, page, store):
    site.serve("--workers", 0)
    dataset, job = judged(site, store, ["cat", "dog"] * 2)
    page.goto(f"{site.client.url}/#/review/{job}")
    first = press(page, "l")
    page.locator(".specimen").click()
    page.keyboard.type("dog")
    page.keyboard.press("Enter")
    assert standing(page, store, dataset) == {first: "dog"}

    site.client.decide(job, [{"index": first, "action": "drop"}])
    listed = page.get_by_role("row", name=re.compile(f"^Row {first} "))
    expect(listed).to_contain_text("dropped")
    page.reload()
    expect(listed).to_contain_text(f"{first}.5")
    button(listed, "Change").click()
    assert shown(page) == first
    page.keyboard.type("kkkk")
    expect(page.locator("main")).to_contain_text("the corrected file is ready")
    assert len(standing(page, store, dataset)) == 4
    expect(page.get_by_role("button", name="Run again")).to_have_count(0)

    asked = []
    page.on("dialog", lambda dialog: (asked.append(dialog.message), dialog.dismiss()))
    page.goto(f"{site.client.url}/#/datasets/{dataset}")
    button(page, "Delete").click()
    assert "Its 4 review decisions" in eventually(lambda: page.title() and asked)[0]


def test_an_owner_shares_a_review_and_a_conflict_is_shown(site, page, store):
    keys = {name: store.keys.create(name, Role.MEMBER) for name in ("ann", "bob")}
    site.serve("--workers", 0)
    site.client = ann = site.enter_context(Client(site.client.url, keys["ann"][1]))
    dataset, job = judged(site, store, ["cat", "dog"] * 5)
    page.goto(f"{site.client.url}/#/datasets/{dataset}")
    sign_in(page, keys["ann"][1])
    page.get_by_label("Share with").fill("bob")
    page.get_by_label("Let it review").check()
    button(page, "Share").click()
    expect(page.get_by_role("row", name="bob")).to_contain_text("review")
    button(page, "Forget key").click()
    page.goto(f"{site.client.url}/#/review/{job}")
    sign_in(page, keys["bob"][1])

    for choice, author in (("Keep theirs", "ann"), ("Replace it with mine", "bob")):
        ann.decide(job, [{"index": (index := shown(page)), "action": "drop"}])
        press(page, "k")
        expect(page.locator("#unsaved")).to_contain_text(f"ann has dropped row {index}")
        button(page, choice).click()
        standing(page, store, dataset)
        assert store.decisions.current(dataset)[index].reviewer == author
    assert not ann.review(job, 5)["items"]

    page.goto(f"{site.client.url}/#/datasets/digits")
    page.get_by_label("Steps").fill("7")
    store.keys.revoke(keys["bob"][0].id)
    expect(page.locator("#caller")).to_be_hidden()
    sign_in(page, keys["ann"][1])
    expect(page.locator("#caller")).to_have_text("ann (member)")
    expect(page.get_by_label("Steps")).to_have_value("7")


def test_sweeps_follow_the_server_and_can_be_started_and_deleted(site, page, store):
    site.serve("--workers", 0)
    page.on("dialog", lambda dialog: dialog.accept())
    page.goto(f"{site.client.url}/#/sweeps")
    expect(page.locator("main")).to_contain_text("No sweeps yet")
    sweep = site.client.submit_sweep(SWEEP)["id"]
    page.get_by_role("link", name=sweep[:8]).click()
    expect(page.locator("tbody .badge")).to_have_text(["queued"] * 3)
    claim = store.attempts.claim("test", 600)
    store.attempts.fail(claim, Failure(error="It blew up.", error_kind="divergence"))
    expect(page.locator("tbody")).to_contain_text("It blew up.")
    button(page, "Cancel").click()
    button(page, "Delete").wait_for()
    site.client.retry(claim.job_id)
    expect(page.locator("tbody .badge")).to_have_text(["cancelled", "cancelled", "queued"])
    button(page, "Delete").click()
    expect(page.locator("main")).to_contain_text("No sweeps yet")

    page.goto(f"{site.client.url}/#/datasets/digits")
    page.get_by_text("More options").click()
    page.get_by_label("Sweep over").fill('{"seed": [1, 2]}')
    button(page, "Start").click()
    expect(page.locator("main")).to_contain_text("of 2 trials started")
