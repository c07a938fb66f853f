"""A refusal leaves a way on, and a list can be found again."""

import json
import os
import re

from playwright.sync_api import expect

from bros_client._http import Client
from service._records import Role
from testing import samples
from tests.web.test_page import button, upload
from tests.web.test_safe_actions import sign_in


def test_a_bad_value_is_marked_under_its_own_name(site, page):
    site.serve("--workers", 0)
    page.goto(f"{site.client.url}/#/datasets/digits")
    page.get_by_text("More options").click()
    (step := page.get_by_label("Upper step size")).fill("1e-")
    page.get_by_text("More options").click()
    button(page, "Start").click()
    expect(step).to_be_focused()
    expect(page.get_by_role("alert")).to_contain_text("Upper step size: “1e-” is not a number")
    step.fill("")
    noise = page.get_by_label("Share of labels to make wrong")
    for typed, said in (("0,4", "Write it as 0.4"), ("4", "less than 1")):
        noise.fill(typed)
        button(page, "Start").click()
        expect(page.locator("label", has=noise).locator(".fault")).to_contain_text(said)
        expect(noise).to_have_value(typed)
    expect(page.locator("[aria-invalid]")).to_have_count(1)
    assert not list(site.client.jobs())


def test_an_upload_says_what_to_do_next(site, page):
    site.serve("--workers", 0)
    page.goto(site.client.url)
    alert, table = page.get_by_role("alert"), samples.flowers(20)
    upload(
        page, train=b"It was a dark night, and the rain fell on all the town. Nobody came.\n" * 9
    )
    expect(alert).to_contain_text("two or more domains")
    upload(page, train=table, validation=table.replace(b"species", b"kind"))
    button(page, "species").click()
    expect(alert).to_contain_text("validation: ")
    expect(page.get_by_text("Which column holds")).to_have_count(0)

    page.reload()
    (path := site.folder / "rows.csv").write_bytes(b"a\n")
    page.locator("input[name=train]").set_input_files(path)
    page.get_by_label("Id column").fill("name")
    path.write_bytes(table)
    os.utime(path, (1, 1))
    button(page, "Upload").click()
    expect(alert).to_contain_text("Training data: The file has changed")
    expect(page.get_by_label("Id column")).to_have_value("name")

    page.reload()
    rows = [json.dumps({"text": f"some words {n}", "category": "ab"[n % 2]}) for n in range(20)]
    upload(page, train="\n".join(rows).encode())
    button(page, "category").click()
    expect(page.locator(".heading")).to_contain_text("2 classes")
    assert [d["summary"]["kind"] for d in site.client.datasets() if not d["builtin"]] == [
        "labelled"
    ]


def test_back_restores_the_list_and_nothing_in_it_is_cut(site, page, store):
    key = store.keys.create("someone with a long name", Role.MEMBER)[1]
    site.serve("--workers", 0)
    with Client(site.client.url, key) as client:
        first, *_ = (client.submit(samples.spec(name=f"try {n}"))["id"] for n in range(26))
    page.goto(f"{site.client.url}/#/datasets/digits")
    sign_in(page, key)
    page.get_by_role("link", name="Job history").click()
    page.get_by_label("State").select_option("queued")
    button(page, "Older").click()
    page.get_by_label(f"Compare {first[:8]}").check()
    for cell in [page.locator(".jobs .scroll"), *page.locator("tbody tr:not(.note) td").all()[-2:]]:
        assert cell.evaluate("e => e.scrollWidth <= e.clientWidth")
    page.get_by_role("link", name=first[:8]).click()
    expect(page.locator("h1 .badge")).to_be_visible()
    page.go_back()
    expect(page.get_by_label(f"Compare {first[:8]}")).to_be_checked()
    expect(page.get_by_label("State")).to_have_value("queued")
    for text, name in (("try 7", "try 7"), (first[:8], "try 0")):
        page.get_by_label("Find by id or name").fill(text)
        expect(page.locator("tbody tr:not(.note)")).to_have_text([re.compile(name)])
