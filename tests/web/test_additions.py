"""A task, a model and a solver that one file adds are found everywhere."""

import json
import re

import pytest
from playwright.sync_api import expect

from bros_client import ClientError
from tests.support import additions

SPEC = {"task": "class_weights", "dataset": {"id": "digits"}, "solver": "identity", "device": "cpu"}


@pytest.fixture
def served(site):
    additions.install(site)
    site.serve()
    return site


def test_they_are_in_the_spec_and_the_estimate_and_resume(served):
    client = served.client
    schemas = json.loads(served.get("/openapi.json"))["components"]["schemas"]
    assert "class_weights" in schemas["JobSpec"]["properties"]["task"]["examples"]
    assert "identity" in schemas["JobSpec"]["properties"]["solver"]["enum"]
    assert "gated" in schemas["ModelSpec"]["properties"]["name"]["examples"]
    with pytest.raises(ClientError, match=r"task_options\.logit"):
        client.submit(SPEC | {"task_options": {"logit": 9}})
    with pytest.raises(ClientError, match="gated has no depth"):
        client.submit(SPEC | {"model": {"depth": 2}})

    wide = client.estimate(SPEC | {"model": {"width": 8192}, "device": "cuda"})
    assert wide["parameters"] == 65 * 2 * 8192 + 8193 * 10
    assert wide["parts"]["state"] == pytest.approx(2 * 4 * wide["parameters"], rel=0.01)

    whole = served.until_ended(client.submit(SPEC))
    spec = whole["spec"]
    assert (spec["model"]["width"], spec["stepsizes"]["lower"]) == (24, 0.2)
    assert (spec["steps"], spec["upper_step"]) == (1500, "adam")
    assert whole["metrics"]["validation_accuracy"] > 0.9
    paused = client.submit(SPEC)
    served.until_training(paused)
    client.pause(paused["id"])
    assert 0 < served.until(paused, lambda job: job["state"] == "paused")["step"] < 1500
    client.resume(paused["id"])
    assert served.until_ended(paused)["attempt"] == 2
    tables = [list(client.hyperparameters(job["id"])) for job in (whole, paused)]
    assert tables[0] == tables[1] and len({row["weight"] for row in tables[0]}) == 10
    assert not any("libtorch" in region.path for region in served.server.memory_maps())


def test_they_are_in_the_form(served, page):
    page.goto(f"{served.client.url}/#/datasets/digits")
    page.get_by_text("More options").click()
    models = page.locator("select[name=model] option")
    expect(models).to_have_text(["suggested", "logistic", "mlp", "pretrained", "gated"])
    page.get_by_label("Solver").select_option("identity")
    page.get_by_label("Task").select_option(label="Class weights: learn a weight for each class")
    expect(models).to_have_text(["suggested", "gated", "logistic"])
    page.get_by_label("Steps").fill("5")
    page.get_by_role("button", name="Start", exact=True).click()
    expect(page.locator("h1")).to_contain_text("Class weights on digits")
    expect(page.locator(".heading")).to_contain_text(re.compile("identity · gated"))
    expect(page.locator(".card", has_text="What was learned").locator("tbody tr")).to_have_count(10)


def test_a_plug_in_task_on_two_devices_takes_two_batches_a_step(site):
    additions.install(site)

    def learned(**fields):
        spec = {"task": "counting", "dataset": {"id": "digits"}, "steps": 6, "device": "cpu"}
        (site.folder / "job.json").write_text(json.dumps(spec | fields))
        done = site.run("run", "job.json", "--table", "x.csv")
        assert done.returncode == 0, done.stderr
        return list(map(float, (site.folder / "x.csv").read_text().split()[1:]))

    two = learned(batch_size=32, devices=2)
    assert two == pytest.approx(learned(batch_size=64), rel=1e-3, abs=1e-5)
    assert two != pytest.approx(learned(batch_size=32), rel=1e-2)
