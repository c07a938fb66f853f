"""`bros doctor`."""

import json
import os

import pytest
import torch

from bros_core._checkup import checks
from bros_core._engine.projection import layers
from bros_core._errors import BrosError
from service._errors import UnavailableError
from service._monitoring import doctor


def test_a_sound_installation_passes_every_check(distributed):
    assert distributed.run("db", "upgrade").returncode == 0
    done = distributed.run("doctor", "--json")
    found = {line["check"]: line["found"] for line in json.loads(done.stdout)}
    assert done.returncode == 0, done.stdout
    assert {"memory", "finite differences", "bf16 storage", "two ranks", "storage"} <= found.keys()
    assert "PostgreSQL with schema" in found["database"] and found["broker"] == "Redis answers"


def test_wrong_derivatives_fail_their_checks(monkeypatch):
    right = layers.Linear.input_gradient
    monkeypatch.setattr(layers.Linear, "input_gradient", lambda *args: 1.2 * right(*args))
    for name in ("exact products", "finite differences", "bf16 storage"):
        with pytest.raises(BrosError, match="off float64"):
            dict(checks("cpu"))[name]()


@pytest.mark.skipif(torch.cuda.is_available(), reason="It needs a GPU that torch cannot use")
def test_a_card_that_torch_cannot_use_is_a_failure(tmp_path, monkeypatch):
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho 'Tesla V100, 16384 MiB, 535.1'")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    with pytest.raises(BrosError, match=r"cannot use the GPU.*V100, 16384 MiB, 535.1"):
        dict(checks("auto"))["device"]()
    assert "the CPU" in dict(checks("cpu"))["device"]()


def test_a_broker_that_refuses_is_named_without_its_password(redis, tmp_path, monkeypatch):
    monkeypatch.setenv("BROS_HOME", str(tmp_path))
    monkeypatch.setenv("BROS_BROKER_URL", redis.url.replace("://", "://someone:s3cret@"))
    own = dict(doctor.checks())
    with pytest.raises(UnavailableError, match="broker") as caught:
        own["broker"]()
    assert "s3cret" not in str(caught.value)
    assert "first start" in own["database"]() and not list(tmp_path.glob("*.sqlite3"))


def test_what_cannot_be_set_up_is_a_line_of_the_report(embedded):
    embedded.environment["BROS_BROKER_URL"] = "nonsense"
    done = embedded.run("doctor", "--device", "cuda:99")
    failed = [line.split()[1] for line in done.stdout.splitlines() if line.startswith("FAILED")]
    assert (done.returncode, failed) == (1, ["device", "settings"])
