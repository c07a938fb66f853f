"""The Python client, against a real server."""

import io

import numpy as np
import pandas
import pytest
from safetensors.numpy import load_file

from bros_client import Client, ClientError, ServerUnavailableError
from testing import samples
from testing.waiting import DEADLINE_SECONDS, eventually
from tests.support import files
from tests.support.relay import relayed


def test_a_frame_goes_in_and_a_frame_comes_out(embedded, capsys):
    embedded.serve()
    frame = pandas.read_csv(io.BytesIO(samples.flowers(200)), index_col="name")
    frame.loc["=row0-7", ["length", "width", "species"]] = [4, 4, "-1"]
    with Client(embedded.client.url) as client:
        dataset = client.upload(frame, label_column="species")
        assert dataset.columns()["kind"].tolist() == ["number", "number", "label"]
        job = client.submit(task="data_cleaning", dataset=dataset, steps=np.int64(100))
        table = job.wait(timeout=DEADLINE_SECONDS).table()
        assert table["id"].tolist() == frame.index.tolist()
        worst = table.loc[table["suspicion"].idxmax()]
        assert (worst["id"], worst["label"], worst["suggested_label"]) == (
            "=row0-7",
            "-1",
            "[/red]",
        )
        assert job.history()["step"].iloc[-1] == 100
        job.download("model.safetensors", embedded.folder / "model")
        assert "input.mean" in load_file(embedded.folder / "model")
        assert [each.id for each in client.jobs(dataset_id=dataset.id)] == [job.id]
    printed = capsys.readouterr().err
    assert "100 of 100" in printed and "no validation set" in printed


def test_arrays_folders_and_failures(embedded):
    embedded.serve("--workers", 0)
    for name in ("pets/cat/1.png", "pets/dog/1.png", "pets/.git/HEAD"):
        (embedded.folder / name).parent.mkdir(parents=True)
        (embedded.folder / name).write_bytes(files.image(0))
    with Client(embedded.client.url) as client:
        pets = client.upload(
            embedded.folder / "pets", (np.zeros((1, 4, 4)), pandas.Series(["dog"]))
        )
        assert (pets.name, pets.summary["rows"]) == ("pets", {"train": 2, "validation": 1})
        with pytest.raises(ClientError, match="nearest known name is 'steps'") as refusal:
            client.submit(pets.suggested_spec, stepz=1)
        assert refusal.value.status == 422
        job = client.submit(pets.suggested_spec)
        with pytest.raises(TimeoutError, match="still queued"):
            job.wait(timeout=0)
        job.cancel()
        with pytest.raises(ClientError, match="cancelled"):
            job.wait()


def test_a_lost_answer_creates_nothing_twice(embedded):
    embedded.serve("--workers", 0)
    with relayed(embedded.client.url, lossy=True) as (url, passed), Client(url) as client:
        dataset = client.upload((np.eye(2), [0, 1]))
        job = client.submit(dataset.suggested_spec)
        assert [each["id"] for each in embedded.client.jobs()] == [job.id]
        job.cancel()
        job.delete()
        client.submit_sweep(samples.spec(), {"seed": range(2)})
        assert passed == [201, 200, 201, 200, 200, 200, 204, 404, 201, 200]
        with Client(url, retry_seconds=0) as hasty, pytest.raises(ServerUnavailableError):
            hasty.submit(samples.spec())


def test_a_sweep_outlasts_a_killed_server(distributed):
    server = distributed.serve()
    distributed.start("worker")
    with Client(distributed.client.url) as client:
        sweep = client.submit_sweep(samples.spec(steps=20), {"stepsizes.lower": [1e-6, 0.3, 0.01]})
        eventually(lambda: len(sweep.trials()) == 2)
        server.kill()
        server.wait()
        distributed.serve("--port", distributed.client.url.rpartition(":")[2])
        trials = sweep.wait(timeout=DEADLINE_SECONDS).trials()
        assert trials["stepsizes.lower"].tolist() == [0.3, 0.01, 1e-6]
        assert sweep.best().result()["metrics"]["validation_loss"] == trials["validation_loss"][0]
        assert len(list(client.jobs())) == 3
