"""The `bros` command, as a user runs it."""

import csv
import json
import socket

import pytest
import typer
from numpy.testing import assert_equal
from safetensors.numpy import load_file

from bros_client._cli import app
from testing import pretrained, samples
from testing.waiting import DEADLINE_SECONDS, eventually

DATA_OPTIONS = ["--validation", "clean.csv", "--label-column", "species", "--id-column", "name"]


def succeeds(deployment, *arguments):
    done = deployment.run(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def fails(deployment, *arguments, status=1):
    done = deployment.run(*arguments)
    assert (done.returncode, done.stdout) == (status, ""), done.stderr
    assert "Traceback" not in done.stderr
    return done.stderr


def write_spec(deployment, **changes):
    (deployment.folder / "job.json").write_text(json.dumps(samples.spec(**changes)))
    return "job.json"


def test_help_loads_neither_torch_nor_the_server(embedded):
    embedded.environment["PYTHONPROFILEIMPORTTIME"] = "1"
    done = embedded.run("--help")
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "demo" in done.stdout and "typer" in imported
    assert not imported & {
        "torch",
        "sklearn",
        "fastapi",
        "sqlalchemy",
        "celery",
        "pandas",
        "optuna",
    }


def test_an_estimate_needs_a_server_only_for_an_upload(embedded):
    (embedded.folder / "train.csv").write_bytes(samples.flowers(100))
    (embedded.folder / "clean.csv").write_bytes(samples.flowers(40, seed=1))
    spec = write_spec(embedded, model={"name": "mlp"})
    assert "fits 1,536 MiB" in succeeds(embedded, "estimate", spec, "--budget", "1.5GiB")
    assert "800MB" in fails(embedded, "estimate", spec, "--budget", "1,5GiB", status=2)
    local = succeeds(embedded, "estimate", spec, "--json", "--train", "train.csv", *DATA_OPTIONS)
    embedded.serve()
    dataset = json.loads(succeeds(embedded, "datasets", "upload", "train.csv", *DATA_OPTIONS))
    spec = write_spec(embedded, model={"name": "mlp"}, dataset={"id": dataset["id"]})
    here, there = map(json.loads, (local, succeeds(embedded, "estimate", spec, "--json")))
    assert min(here.pop("seconds"), there.pop("seconds")) > 0
    assert here == there


def test_own_data_gives_one_answer_with_and_without_a_server(embedded):
    folder = embedded.folder
    # More rows than one stored block holds.
    (folder / "train.csv").write_bytes(samples.flowers(12_000))
    (folder / "clean.csv").write_bytes(samples.flowers(40, seed=1))
    embedded.serve()
    dataset = json.loads(succeeds(embedded, "datasets", "upload", "train.csv", *DATA_OPTIONS))
    assert json.loads(succeeds(embedded, "datasets", "show", dataset["id"])) == dataset
    assert dataset["id"] in succeeds(embedded, "datasets", "list")

    spec = write_spec(embedded, dataset={"id": dataset["id"]})
    served = json.loads(succeeds(embedded, "submit", spec, "--wait"))
    job_id = served.pop("id")
    assert json.loads(succeeds(embedded, "jobs", "result", job_id)) == served
    assert job_id in succeeds(embedded, "jobs", "list", "--state", "succeeded")
    assert "Succeeded." in succeeds(embedded, "jobs", "logs", job_id)
    succeeds(embedded, "jobs", "hyperparameters", job_id, "-o", "served.csv")
    succeeds(embedded, "jobs", "artifact", job_id, "model.safetensors", "-o", "model")

    outputs = ["--table", "local.csv", "--artifacts", "out"]
    local = succeeds(embedded, "run", spec, "--train", "train.csv", *DATA_OPTIONS, *outputs)
    assert json.loads(local)["metrics"] == served["metrics"]
    assert (folder / "local.csv").read_bytes() == (folder / "served.csv").read_bytes()
    assert_equal(load_file(folder / "out/model.safetensors"), load_file(folder / "model"))
    rows = list(csv.DictReader((folder / "local.csv").read_text().splitlines()))
    assert len(rows) == 12_000
    assert [(row["id"], row["label"]) for row in rows[:2]] == [
        ("'=row0-0", "-1"),
        ("'=row0-1", "[/red]"),
    ]


def test_a_refusal_or_a_job_without_a_result_is_status_1(embedded):
    embedded.serve("--workers", 0)
    assert "'steps'" in fails(embedded, "submit", write_spec(embedded, stepz=1))
    assert "[red]?" in fails(embedded, "submit", write_spec(embedded, **{"[red]\x1b": 1}))
    submit = ["submit", write_spec(embedded), "--idempotency-key", "once"]
    job = json.loads(succeeds(embedded, *submit))
    succeeds(embedded, "jobs", "cancel", job["id"])
    assert json.loads(succeeds(embedded, "jobs", "show", job["id"]))["state"] == "cancelled"
    assert "cancelled" in fails(embedded, *submit, "--wait")

    earlier = embedded.folder / "table.csv"
    earlier.write_text("kept")
    assert "no job" in fails(embedded, "jobs", "hyperparameters", "missing", "-o", earlier)
    assert earlier.read_text() == "kept"


def test_waiting_outlasts_a_restart_of_the_server(embedded):
    server = embedded.serve("--workers", 0)
    waiting = embedded.start("submit", write_spec(embedded), "--wait")
    eventually(lambda: "Submitted job" in embedded.log.read_text())
    server.terminate()
    server.wait(DEADLINE_SECONDS)
    embedded.serve("--port", embedded.client.url.rpartition(":")[2])
    assert waiting.wait(DEADLINE_SECONDS) == 0, embedded.log.read_text()
    assert "test_accuracy" in json.load(waiting.stdout)["metrics"]


@pytest.mark.parametrize(
    ("arguments", "settings", "status", "hint"),
    [
        ("serve --port {port}", {}, 1, "in use"),
        ("serve --host 0.0.0.0", {}, 1, "without an API key"),
        ("serve --port 0", {"BROS_HOME": "job.json"}, 1, "storage"),
        ("worker", {"BROS_DATABASE_URL": "postgresql://127.0.0.1:{closed}/x"}, 1, "unavailable"),
        ("db upgrade", {"BROS_DATABASE_URL": "sqlite:///job.json"}, 1, "not a database"),
        ("jobs list --url http://127.0.0.1:{closed}", {}, 1, "bros serve"),
        ("jobs list --url [/red]", {}, 1, "[/red]"),
        ("run job.json", {}, 1, "steps"),
        ("run job.json --table missing/table.csv", {}, 2, "missing"),
        ("run job.json --test job.json", {}, 2, "--train"),
        ("run missing.yaml", {}, 2, "missing.yaml"),
    ],
)
def test_a_mistake_gets_a_message(embedded, arguments, settings, status, hint):
    write_spec(embedded, steps=-1)
    with socket.create_server(("127.0.0.1", 0)) as taken, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        ports = {"port": taken.getsockname()[1], "closed": closed.getsockname()[1]}
        embedded.environment |= {name: value.format(**ports) for name, value in settings.items()}
        assert hint in fails(embedded, *arguments.format(**ports).split(), status=status)


def test_clean_finds_a_wrong_label_and_keeps_the_files_numbering(embedded):
    header, *rows = samples.flowers(100).splitlines()
    rows[3], rows[8] = b"blank,1,1,", b"wrong,4,4,-1"
    (embedded.folder / "my data.csv").write_bytes(b"\n".join([header, *rows]))
    (embedded.folder / "clean.csv").write_bytes(samples.flowers(40, seed=1))
    clean = ["clean", "my data.csv", "--validation", "clean.csv", "--label", "species"]
    found = json.loads(succeeds(embedded, *clean, "--steps", 60, "--json", "--top", 1))
    [worst] = found["suspects"]["items"]
    assert (worst["index"], worst["id"], worst["suggested_label"]) == (8, "wrong", "[/red]")
    table = list(csv.DictReader((embedded.folder / found["table"]).read_text().splitlines()))
    assert [row["index"] for row in table[2:4]] == ["2", "4"] and table[0]["id"] == "'=row0-0"
    assert "replace the data" in fails(embedded, *clean, "-o", "clean.csv", status=2)
    assert "'name', 'length'" in fails(embedded, "clean", "my data.csv")
    alone = embedded.run("clean", "my data.csv", "--label", "species", "--steps", 20)
    assert alone.stderr.count("no validation set") == 1
    assert "disputes" in alone.stdout and "accuracy" not in alone.stdout


def test_clean_reads_texts_with_a_named_encoder(embedded, models):
    rows = [f"{row['prompt']},{row['completion']}" for row in pretrained.rows(60, "right")]
    (embedded.folder / "t.csv").write_text("\n".join(["text,label", *rows]))
    clean = ["clean", "t.csv", "--steps", 20, "--encoder"]
    found = json.loads(succeeds(embedded, *clean, models / "bert", "--json"))
    assert found["versions"]["blend.encoder"].endswith("bert@local")
    assert found["suspects"]["total"] == 60
    assert "neither a folder nor" in fails(embedded, *clean, "/no/such/folder")
    assert "--model" in fails(embedded, *clean, "bert", "--model", "mlp", status=2)


def test_every_command_explains_itself_and_can_print_json():
    def leaves(command, name):
        for part, child in getattr(command, "commands", {}).items():
            yield from leaves(child, f"{name} {part}")
        if not hasattr(command, "commands"):
            yield name, command

    for name, command in leaves(typer.main.get_command(app), "bros"):
        shown = [each for each in command.params if not each.hidden]
        assert command.help and all(each.help for each in shown), name
        prints = name not in ("bros serve", "bros worker", "bros jobs artifact")
        assert any("--json" in each.opts for each in shown) == prints, name


def test_jobs_are_named_listed_and_cancelled_by_a_filter(embedded):
    embedded.serve("--workers", 0)
    (embedded.folder / "job.json").write_text(json.dumps(samples.spec()))
    embedded.client.submit(samples.spec())
    named = json.loads(embedded.run("submit", "job.json", "--name", "first try").stdout)
    [row] = embedded.run("jobs", "list", "--name", "first try").stdout.splitlines()[2:]
    assert named["id"] in row and "first try" in row
    cancelled = json.loads(embedded.run("jobs", "cancel-all", "--name", "first try").stdout)
    assert cancelled == {"cancelled": 1, "forbidden": 0}
