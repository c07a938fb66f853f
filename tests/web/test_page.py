"""The web page, as a person uses it."""

import json
import re

from playwright.sync_api import expect

from testing import samples
from tests.support import files

MARKUP = "<img src=x onerror=alert(1)>"


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def figure(page, name):
    return page.locator(".figures div", has_text=name).locator("dd")


def upload(page, **contents):
    page.get_by_role("link", name="Upload data").click()
    for split, content in contents.items():
        file = {"name": f"{MARKUP}{split}", "mimeType": "text/plain", "buffer": content}
        page.locator(f"input[name={split}]").set_input_files(file)
    button(page, "Upload").click()


def test_from_a_spreadsheet_to_its_wrong_rows_behind_a_key(site, page):
    key = site.run("keys", "create", "someone").stdout.strip()
    site.serve()
    page.goto(site.client.url)
    for attempt in ("wrong", key):
        page.get_by_label("API key").fill(attempt)
        button(page, "Continue").click()
        expect(page.locator("main")).to_contain_text("No jobs" if attempt == key else "unknown")

    def table(content):
        return content.replace(b"[/red]", MARKUP.encode()).replace(b",", b";")

    train = table(samples.flowers(100) + b"\nplanted,4.5,4.5,-1")
    upload(page, train=train, validation=table(samples.flowers(40, seed=1)))
    button(page, "species").click()
    expect(page.get_by_role("row", name=re.compile("^name id"))).to_be_visible()
    page.get_by_label("Steps").fill("-1")
    button(page, "Start").click()
    expect(page.get_by_role("alert")).to_contain_text("Steps: ")
    page.get_by_label("Steps").fill("60")
    button(page, "Start").click()

    worst = page.locator(".card", has_text="most suspicious rows").locator("tbody tr").first
    expect(worst).to_contain_text(f"planted-1{MARKUP}")
    expect(worst).to_contain_text("4.54.5")
    estimates = page.locator(".card", has_text="How far to trust this")
    expect(estimates.get_by_role("row", name="Trusted rows alone")).to_contain_text("% to ")
    expect(figure(page, "Peak memory")).to_contain_text("MiB")
    expect(page.locator("main img")).to_have_count(0)
    with page.expect_download() as download:
        button(page, "Download CSV").click()
    assert len(download.value.path().read_text().splitlines()) == 102
    with page.expect_download() as download:
        page.get_by_role("button", name="model.safetensors").click()
    assert b"input.mean" in download.value.path().read_bytes()
    button(page, "Forget key").click()
    expect(page.get_by_label("API key")).to_be_visible()


def test_a_running_job_is_followed_and_steered(site, page):
    server = site.serve()
    job = site.client.submit(samples.spec(steps=samples.ENDLESS, eval_every=5))
    site.client.cancel(site.client.submit(samples.spec(solver="none"))["id"])
    page.goto(site.client.url)
    expect(page.locator("tbody tr:not(.note)")).to_have_count(2)
    page.get_by_label("Solver").select_option("bros")
    expect(page.locator("tbody tr:not(.note)")).to_have_count(1)
    page.get_by_role("link", name=job["id"][:8]).click()

    curve = page.get_by_role("img", name="loss by step").locator("path").first
    expect(curve).not_to_have_attribute("d", curve.get_attribute("d"))
    expect(figure(page, "Time left")).to_contain_text(" h ")
    for action, state in (("Pause", "paused"), ("Resume", "running"), ("Cancel", "cancelled")):
        button(page, action).click()
        expect(page.locator("h1 .badge")).to_have_text(state)
    assert site.client.job(job["id"])["attempt"] == 2

    page.get_by_role("link", name="Jobs").click()
    expect(page.locator("tbody tr:not(.note)")).to_have_count(2)
    server.kill()
    expect(page.get_by_role("status")).to_contain_text("does not answer")
    site.serve("--port", site.client.url.rpartition(":")[2], "--workers", 0)
    expect(page.get_by_role("status")).to_be_hidden()
    page.get_by_role("button", name="Retry").first.click()
    page.get_by_label("State").select_option("queued")
    expect(page.locator("tbody tr:not(.note)")).to_have_count(1)


def test_images_are_shown_and_jobs_compared(site, page):
    site.serve("--workers", 2)
    pictures = {f"{['dark', 'light'][n > 9]}/{n}.png": files.image(12 * n) for n in range(20)}
    page.goto(site.client.url)
    upload(page, train=files.zipped(pictures | {"dark/odd.png": files.image(255)}))
    expect(page.locator("main")).to_contain_text("There is no validation set")
    expect(page.get_by_label("Hold out 4 training rows")).to_be_visible()
    page.get_by_label("Steps").fill("40")
    page.get_by_label("Also run the control").check()
    button(page, "Start").click()
    for cost in ("peak memory, MiB", "seconds"):
        dots = page.get_by_role("img", name=f"Validation accuracy by {cost}").locator("circle")
        expect(dots).to_have_count(2)
    page.locator("tbody a").first.click()
    worst = page.locator(".gallery figure").first
    expect(worst).to_contain_text("dark → lightdark/odd.png")
    expect(worst.locator("img")).to_have_js_property("naturalWidth", 4)


def test_a_mixture_shows_its_weights_over_time_and_a_sweep_its_ranking(site, page):
    site.serve("--workers", 2)
    lines = [{"domain": name, "text": name * 200} for name in ("prose", MARKUP)]
    (path := site.folder / "text").write_text("\n".join(map(json.dumps, lines)))
    model = {"width": 8, "depth": 1, "sequence_length": 4}
    job = {"task": "data_mixture", "dataset": {"id": site.client.upload(path)["id"]}}
    spec = {"job": job | {"model": model, "steps": 4}, "parameters": {"seed": [1, 2]}}
    (path := site.folder / "sweep.json").write_text(json.dumps(spec))
    ranked = json.loads(site.run("sweep", path, "--wait", "--json").stdout)
    page.goto(f"{site.client.url}/#/sweeps")
    page.get_by_role("link", name=ranked["id"][:8]).click()
    expect(page.locator("tbody a")).to_have_text([each["job_id"][:8] for each in ranked["trials"]])
    page.locator("tbody a").first.click()
    expect(page.get_by_role("img", name="weight by step").locator("path")).to_have_count(2)
    expect(page.get_by_role("row", name=MARKUP).first).to_contain_text("%")
