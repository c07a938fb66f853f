"""Where a model may come from, and what is said when it cannot come. The hub is a mock."""

import shutil
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from bros_core import SpecError
from bros_core._definitions import SERVED
from bros_core._models.pretrained.hub import fetch, pin
from bros_core._spec import ModelSpec

REFUSALS = {
    "gated": (403, "GatedRepo"),
    "unknown": (404, "RepoNotFound"),
    "moved": (404, "RevisionNotFound"),
    "down": (400, "Other"),
}


class Hub(BaseHTTPRequestHandler):
    def do_GET(self):
        status, code = next((v for k, v in REFUSALS.items() if k in self.path), REFUSALS["down"])
        self.send_response(status)
        self.send_header("X-Error-Code", code)
        self.end_headers()


def named(source, **more):
    return ModelSpec(name="pretrained", source=str(source), **more)


@pytest.fixture
def hub(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Hub) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("HF_ENDPOINT", f"http://127.0.0.1:{server.server_port}")
        yield
        server.shutdown()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("gated", "is gated.*HF_TOKEN"),
        ("unknown", "is not on Hugging Face.*spelling"),
        ("moved", "has no revision 'v2'"),
        ("down", "cannot be reached.*BROS_MODEL_DIR"),
    ],
)
def test_a_refusal_names_its_cause_and_remedy(name, cause, hub):
    with pytest.raises(SpecError, match=cause):
        fetch(named(f"mock/{name}", revision="v2"), weights=True)


@pytest.mark.slow
def test_a_name_is_pinned_to_a_commit_and_a_folder_is_not(models):
    commit = pin(named(source := "sentence-transformers/all-MiniLM-L6-v2"))
    assert len(commit) == 40 and pin(named(source, revision=commit)) == commit
    assert pin(named("gpt2")) is None


def test_pickles_are_not_loaded(models, tmp_path):
    folder = shutil.copytree(models / "gpt2", tmp_path / "old")
    (folder / "model.safetensors").rename(folder / "pytorch_model.bin")
    with pytest.raises(SpecError, match=r"no model\.safetensors"):
        fetch(named(folder), weights=True)


def test_a_worker_takes_names_alone_and_only_those_allowed(models, monkeypatch, hub):
    assert fetch(named(models / "t5"), weights=True) == models / "t5"
    monkeypatch.setenv(SERVED, "1")
    monkeypatch.setenv("BROS_ALLOWED_MODELS", "gpt*, mock/*")
    assert fetch(named("gpt2"), weights=True) == models / "gpt2"
    for source in (models / "gpt2", "gpt2/..", "https://mock/gpt2", "~"):
        with pytest.raises(SpecError, match="no path or URL"):
            fetch(named(source), weights=True)
    with pytest.raises(SpecError, match=r"does not allow 't5'.*BROS_ALLOWED_MODELS"):
        fetch(named("t5"), weights=True)
