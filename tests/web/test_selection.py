"""Choosing rows on the web page."""

import json

from playwright.sync_api import expect

from tests.support.pretrained import rows
from tests.web.test_page import MARKUP, button, figure, upload


def test_from_a_pool_to_its_best_and_worst_rows_as_text(site, page, models):
    site.environment["BROS_MODEL_DIR"] = str(models)
    site.serve()
    page.goto(site.client.url)
    pool = [row | {"completion": f"{row['completion']} {MARKUP}"} for row in rows(10, "right")]

    def lines(records):
        return "\n".join(map(json.dumps, records)).encode()

    upload(page, train=lines(pool), validation=lines(rows(9, "right", 1)))
    page.get_by_label("Pretrained model").fill("gpt2")
    page.get_by_label("Rows to keep").fill("3")
    page.get_by_label("Steps").fill("2")
    page.get_by_text("More options").click()
    more = {"selection": {"warmup_steps": 2, "encoder": {"source": "bert"}}}
    page.get_by_label("Further fields").fill(json.dumps(more))
    button(page, "Start").click()

    expect(figure(page, "Rows chosen")).to_have_text("3 of 10")
    best = page.locator(".card", has_text="The best rows").locator("tbody tr")
    expect(best).to_have_count(3)
    expect(best.first).to_contain_text(MARKUP)
    expect(page.locator(".card", has_text="How each score did")).to_contain_text("without_z")
    expect(page.locator("main img")).to_have_count(0)
    with page.expect_download() as download:
        page.get_by_role("button", name="selected.jsonl").click()
    assert all(json.loads(line) in pool for line in download.value.path().read_text().splitlines())
