"""Choosing rows, and finding those behind an answer, on the web page."""

import json

from playwright.sync_api import expect

from testing.pretrained import rows
from testing.tuned import TARGET, TRAIN
from tests.web.test_page import MARKUP, button, figure, upload


def lines(records):
    return "\n".join(map(json.dumps, records)).encode()


def test_from_a_pool_to_its_best_and_worst_rows_as_text(site, page, models):
    site.environment["BROS_MODEL_DIR"] = str(models)
    site.serve()
    page.goto(site.client.url)
    pool = [row | {"completion": f"{row['completion']} {MARKUP}"} for row in rows(10, "right")]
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


def test_from_an_answer_to_the_rows_behind_it(site, page, models, tuned_models):
    site.environment["BROS_MODEL_DIR"] = str(models)
    site.serve()
    page.goto(site.client.url)
    marked = [row | {"prompt": f"{MARKUP} {row['prompt']}"} for row in TRAIN[36:44]]
    upload(page, train=lines(marked), validation=lines([TARGET]))
    expect(page.get_by_label("Solver")).to_have_value("none")
    page.get_by_label("Task").select_option("data_attribution")
    expect(page.get_by_label("Solver")).to_have_value("one_sided")
    page.get_by_label("Pretrained model").fill("whole")
    page.get_by_text("More options").click()
    page.get_by_label("Further fields").fill('{"model": {"base": "llama"}}')
    button(page, "Start").click()

    expect(figure(page, "Rows scored")).to_have_text("8")
    first = page.locator(".card", has_text="The rows behind the answer").locator("tbody tr").first
    expect(first).to_contain_text(MARKUP)
    expect(first).to_contain_text("says catwoof")
    expect(page.locator("main img")).to_have_count(0)
    expect(page.locator("main")).to_contain_text("with no solve")
    with page.expect_download() as download:
        page.get_by_role("button", name="ranking.csv").click()
    assert download.value.path().read_text().splitlines()[1].split(",")[1].startswith("planted")
