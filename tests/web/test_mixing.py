"""A mixture for a budget on a server: from the page, to its report and to Prometheus."""

import json

from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from tests.mixing.corpora import MODEL, SOURCES, TARGET
from tests.web.test_page import MARKUP, button, figure, upload
from tests.web.test_selection import lines


def test_from_sources_and_a_budget_to_a_checked_mixture(site, page):
    site.serve()
    page.goto(site.client.url)
    sources = {MARKUP: SOURCES["good"], "digits": SOURCES["digits"]}
    rows = (row | {"domain": name} for name, own in sources.items() for row in own)
    upload(page, train=lines(rows), validation=lines(TARGET))
    page.get_by_label("Tokens to train on").fill("3k")
    page.get_by_label("Most epochs").fill("1")
    page.get_by_label("Steps").fill("2")
    page.get_by_text("More options").click()
    more = {"model": MODEL, "mixture": {"rounds": 1, "check_seeds": 1}}
    page.get_by_label("Further fields").fill(json.dumps(more))
    button(page, "Start").click()

    expect(page.get_by_role("heading", name="The check")).to_be_visible()
    expect(page.get_by_role("cell", name=MARKUP)).to_be_visible()
    [job] = site.client.jobs()
    metrics = site.client.result(job["id"])["metrics"]
    shown = float(figure(page, "Its control").inner_text())
    assert abs(shown - metrics["check_loss/equal"]) < 0.01
    written = b"".join(site.client.artifact(job["id"], "mixture.jsonl")).splitlines()
    assert sum(len(json.loads(line)["text"]) + 1 for line in written) == metrics["tokens"]

    families = text_string_to_metric_families(site.get("/metrics").decode())
    series = {
        (s.name, s.labels.get("column"), s.labels.get("name")): s.value
        for f in families
        for s in f.samples
    }
    assert series["bros_result_headline", None, "check_loss"] == metrics["check_loss"]
    assert series["bros_result_control", None, "check_loss"] == metrics["check_loss/equal"]
    assert 0.8 < series["bros_result_learned", "epochs", MARKUP] <= 1
