"""The page shows a job's own answer. The test plays the worker."""

import csv
import re
from datetime import datetime, timedelta, timezone

from playwright.sync_api import expect

from service._records import Failure
from testing import samples
from tests.web.test_page import button, figure
from tests.web.test_review import fetched


def finish(site, store, spec, metrics, history=(), table=None):
    job = site.client.submit(spec)["id"]
    claim = store.attempts.claim("test", 600)
    store.attempts.report(claim, [samples.progress(step, **own) for step, own in history])
    table = table or {
        "index": [0],
        "label": ["a"],
        "weight": [1],
        "suspicion": [0],
        "suggested_label": ["a"],
    }
    store.attempts.add_rows(claim, 0, rows := list(zip(*table.values(), strict=True)))
    shape = {"hyperparameter_columns": list(table), "hyperparameter_rows": len(rows)}
    store.attempts.succeed(claim, samples.result(metrics=metrics, **shape))
    return job


def test_a_mixture_is_judged_by_its_retraining_and_not_by_its_proxy(site, page, store):
    site.serve("--workers", 0)
    dataset = site.client.upload(*samples.write_sources(site.folder))["id"]
    ours, control = (
        finish(
            site,
            store,
            samples.mixture_spec(dataset, solver=solver, mixture={}),
            {"validation_loss": proxy, **retrained},
            table={"domain": ["abc", "xyz"], "weight": [share, 1 - share]},
        )
        for solver, proxy, share, retrained in [
            ("bros", 2.94, 0.9, {"main_validation_loss": 1.5, "uniform_validation_loss": 1.8}),
            ("none", 1.89, 0.5, {}),
        ]
    )
    page.goto(site.client.url)
    expect(page.locator("tbody")).to_contain_text("1.5main validation losscontrol 1.8")
    page.get_by_role("link", name=ours[:8]).click()
    page.get_by_role("link", name="Compare with its control").click()
    expect(page.get_by_role("row", name="abc")).to_have_text("abc90.0%50.0%")
    expect(page.locator("tbody tr").first).to_contain_text("bros1.51.8")
    assert not {"2.94", "1.89"} & set(page.locator("main").inner_text().split())
    page.set_viewport_size({"width": 360, "height": 800})
    page.get_by_role("link", name=control[:8]).click()
    expect(page.get_by_role("heading", name="Equal shares")).to_be_visible()
    assert page.locator(".shares").evaluate("e => e.scrollWidth <= e.clientWidth")


def test_curves_end_at_the_result_and_every_difference_is_shown(site, page, store):
    site.serve("--workers", 0)
    history = [
        (0, {"validation_loss": 2}),
        (9, {"validation_loss": 0.62, "soft labels_validation_loss": 1}),
    ]
    unlike = {"steps": 7, "seed": 1, "batch_size": 3, "rank_ratio": 0.5, "damping": 3, "clip": 2}
    unlike |= {"model": {"name": "mlp"}, "dataset": {"id": "digits", "label_noise": 0.1}}
    jobs = [
        finish(
            site,
            store,
            samples.spec(**own),
            {"validation_loss": loss, "test_accuracy": 0.9},
            history,
        )
        for own, loss in (({}, 0.054), (unlike, 0.3))
    ]
    page.goto(f"{site.client.url}/#/compare/{','.join(jobs)},{'0' * 32}")
    expect(page.locator("main")).to_contain_text("differ in dataset.label_noise")
    expect(page.locator("main")).to_contain_text("Left out: 1 deleted job")
    settings = page.locator(".card", has_text="How they differ").locator("td:first-child")
    assert {*unlike, "model.name"} - {"model", "dataset"} <= set(settings.all_inner_texts())
    paths = page.get_by_role("img", name="validation loss by step").locator("path").all()
    first, second = (
        [float(p.split()[1]) for p in each.get_attribute("d").split("L")] for each in paths
    )
    assert first[:2] == second[:2] and first[2] > second[2] > second[1]
    page.get_by_role("link", name=jobs[0][:8]).click()
    expect(page.locator(".card", has_text="Loss").locator("figcaption")).to_have_text("validation")

    diverged = site.client.submit(samples.spec())["id"]
    store.attempts.report(
        claim := store.attempts.claim("test", 600), [samples.progress(0, test_accuracy=0.07)]
    )
    store.attempts.fail(claim, Failure(error="Diverged at step 1", error_kind="divergence"))
    page.goto(f"{site.client.url}/#/jobs/{diverged}")
    expect(button(page, "Retry")).to_be_visible()
    expect(figure(page, "Test accuracy")).to_have_count(0)


def test_a_suspects_text_is_whole(site, page, store):
    site.serve("--workers", 0)
    texts = [
        f"=row {n} says " + "so much more " * (300 if n == 1 else 20) + "end" for n in range(8)
    ]
    lines = [f"{text},{'ab'[n % 2]}" for n, text in enumerate(texts)]
    (path := site.folder / "texts.csv").write_text("\n".join(["text,label", *lines]))
    dataset = site.client.upload(path)
    job = site.client.submit(dataset["suggested_spec"] | {"device": "cpu"})["id"]
    samples.finish_judging(store, list("ab" * 4), [0.9, 0.8, *[0] * 6])
    page.goto(f"{site.client.url}/#/jobs/{job}")
    expect((shown := page.locator(".prose")).first).to_have_text(texts[0])
    assert shown.first.locator("..").evaluate("e => e.scrollWidth <= e.clientWidth")
    expect(shown.nth(1)).to_have_text(texts[1])
    rows = list(csv.DictReader(fetched(page, "Download CSV")[1].decode("utf-8-sig").splitlines()))
    assert [row["text"] for row in rows] == [f"'{text}" for text in texts]


def test_the_warnings_about_trusted_rows_agree(site, page):
    site.serve()
    (path := site.folder / "rows.csv").write_bytes(samples.flowers(24))
    dataset = site.client.upload(path, label_column="species")
    spec, main = dataset["suggested_spec"] | {"steps": 3}, page.locator("main")
    jobs = [
        site.client.submit(spec | {"dataset": own})
        for own in ({"id": dataset["id"], "validation_size": 6}, {"id": "digits"})
    ]
    for job, said in zip(jobs, ("With only 6 trusted rows", "held-out trusted rows"), strict=True):
        site.until_ended(job)
        page.goto(f"{site.client.url}/#/jobs/{job['id']}")
        expect(main).to_contain_text(said)
        expect(main).not_to_contain_text(re.compile("no trusted rows|about 200"))


def test_the_log_and_the_list_have_the_readers_time(site, page):
    site.serve()
    job = site.until_ended(site.client.submit(samples.spec()))
    browser = page.context.new_cdp_session(page)
    browser.send("Emulation.setTimezoneOverride", {"timezoneId": "Asia/Kolkata"})
    browser.send("Emulation.setLocaleOverride", {"locale": "en-GB"})

    def local(time):
        return datetime.fromisoformat(time).astimezone(timezone(timedelta(hours=5.5)))

    page.goto(site.client.url)
    expect(page.locator("tbody")).to_contain_text(f"{local(job['created_at']):%H:%M}")
    page.get_by_role("link", name=job["id"][:8]).click()
    first = next(iter(site.client.logs(job["id"])))
    expect(page.locator("main")).to_contain_text(
        f"{local(first['time']):%H:%M:%S} {first['message']}"
    )
