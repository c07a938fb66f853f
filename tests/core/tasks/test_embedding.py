"""Texts and images in a blend: the choice of an encoder, the cache, and doing without either."""

import itertools

import numpy as np
import pandas
import pytest
import torch
import transformers
from torch.nn import functional

from bros_core import BrosError, JobSpec, SpecError, from_arrays, read_dataset
from bros_core._models.pretrained.embedder import Embedder
from bros_core._running.job import execute
from bros_core._tasks.cleaning.ensemble.features import encoder_choice
from bros_core._tasks.cleaning.ensemble.features.embedding import Embedding
from bros_core._tasks.cleaning.ensemble.section import encoder_spec
from bros_core._training import Checkpoints, StoppedError
from tests.support.ensembles import clean, flags, said, spec_for

CPU, WRONG = torch.device("cpu"), [3, 40, 77]
TOPICS = {
    "food": ["soup", "bread", "pasta", "cheese", "salad", "cake"],
    "sport": ["football", "tennis", "hockey", "rugby", "golf", "baseball"],
}
FRAMES = ["I think that the {} was {}", "My uncle says the {} is {}", "How can {} be so {}?"]


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BROS_DATA_DIR", str(tmp_path / "data"))


@pytest.fixture
def table():
    rows = [
        {"text": frame.format(word, mood), "label": topic}
        for frame, mood in itertools.product(FRAMES, ["dull", "great", "odd"])
        for topic, words in TOPICS.items()
        for word in words
    ]
    for row in WRONG:
        rows[row]["label"] = "food" if rows[row]["label"] == "sport" else "sport"
    return pandas.DataFrame(rows)


def read(table, folder):
    table.to_csv(folder / "t.csv", index=False)
    return read_dataset(folder / "t.csv")


def stripes(rows=60, side=40):
    """Across or down, in any colours."""
    rng, y = np.random.default_rng(0), np.arange(rows) % 2
    bands = rng.integers(256, size=(rows, side, 1, 3)).repeat(side, 2)
    x = np.where(y[:, None, None, None], bands, bands.swapaxes(1, 2)).astype(np.uint8)
    y[3] = 1 - y[3]
    return from_arrays((x, y))


@pytest.mark.slow
def test_texts_are_judged_by_the_default_encoder_which_runs_once(table, tmp_path, monkeypatch):
    first = clean(data := read(table, tmp_path))
    assert np.flatnonzero(flags(first)).tolist() == WRONG
    assert first.versions["blend.encoder"].startswith(f"{encoder_choice.ENGLISH}@")
    monkeypatch.setattr(Embedder, "body", lambda *_: pytest.fail("a text was embedded again"))
    assert clean(data).hyperparameters == first.hyperparameters


@pytest.mark.slow
def test_texts_dates_numbers_and_categories_are_read_together(table, tmp_path):
    """The class needs both the text and the date."""
    late = np.random.default_rng(0).random(len(table)) < 0.5
    mixed = table.assign(
        day=np.where(late, "2024-11-05", "2023-02-01"),
        size=np.arange(len(table)) % 7,
        shop=["north", "south", "east"] * (len(table) // 3),
        label=table["label"] + np.where(late, " late", " early"),
    )
    data = read(mixed, tmp_path)
    assert [c.kind for c in data.columns] == ["text", "label", "date", "number", "category"]
    assert clean(data).metrics["validation_accuracy"] > 0.85
    assert said(clean(data, blend=None), "texts were not read")


@pytest.mark.parametrize(
    ("texts", "encoder"),
    [
        (["Where is my card?", "The café was shut", "refund"], encoder_choice.ENGLISH),
        (["Wo ist meine Karte?", "Das Paket kam nicht an"], encoder_choice.MULTILINGUAL),
        (["我的卡在哪里", "Где моя карта"], encoder_choice.MULTILINGUAL),
        (["Where is my card?"] * 9 + ["Je ne trouve pas ma carte"], encoder_choice.MULTILINGUAL),
        (["habari za asubuhi", "asante sana"], encoder_choice.MULTILINGUAL),
    ],
)
def test_other_languages_get_the_multilingual_encoder(texts, encoder):
    assert encoder_choice.text_encoder(texts) == encoder


def test_embeddings_are_those_of_transformers(models, tmp_path):
    texts = ["old cat says meow", "dog", "big red wet shy odd cow says moo", "owl says hoot"]
    data = read(pandas.DataFrame({"text": texts, "label": list("abab")}), tmp_path)
    model = transformers.AutoModel.from_pretrained(models / "bert")
    tokenizer = transformers.AutoTokenizer.from_pretrained(models / "bert")
    alone = [model(tokenizer(t, return_tensors="pt").input_ids)[0].mean(1) for t in texts]
    found = Embedding(data, encoder_spec("bert"), CPU)(data.train.x)
    torch.testing.assert_close(found, functional.normalize(torch.cat(alone)))

    data = stripes(4, side=16)
    pixels = torch.tensor(data.train.x).permute(0, 3, 1, 2) / 127.5 - 1
    first_tokens = transformers.AutoModel.from_pretrained(models / "vit")(pixels)[0][:, 0]
    found = Embedding(data, encoder_spec("vit"), CPU)(data.train.x)
    torch.testing.assert_close(found, functional.normalize(first_tokens))


@pytest.fixture
def offline(monkeypatch):
    def unreachable(*_, **__):
        raise ConnectionError

    from bros_core._models.pretrained import hub

    monkeypatch.setattr(hub, "snapshot_download", unreachable)
    monkeypatch.setattr(hub, "_download", hub._download.__wrapped__)


def test_offline_there_is_an_answer_and_a_word_on_what_to_fetch(offline, table, tmp_path):
    result = clean(stripes())
    assert np.flatnonzero(flags(result)).tolist() == [3]
    assert said(result, f"hf download {encoder_choice.PHOTOGRAPHS}")
    result = clean(data := read(table, tmp_path))
    assert flags(result)[WRONG].all() and said(result, f"hf download {encoder_choice.ENGLISH}")
    with pytest.raises(SpecError, match=r"blend\.encoder\.source.*cannot be reached"):
        clean(data, blend={"encoder": {"source": "some/encoder"}})


def test_a_cache_that_cannot_be_written_costs_only_a_warning(models, tmp_path):
    (tmp_path / "data").write_text("a file")
    result = clean(stripes(side=16), blend={"encoder": {"source": "vit"}})
    assert said(result, "cannot be cached") and len(flags(result)) == 60


@pytest.mark.slow
def test_a_job_does_not_resume_on_other_embeddings(table, tmp_path, request):
    data, checkpoints = read(table, tmp_path), Checkpoints(tmp_path / "saved", seconds=1e9)
    spec, checkpoints.stopping = JobSpec(**spec_for(data)), True
    with pytest.raises(StoppedError):
        execute(spec, data, None, None, checkpoints)
    request.getfixturevalue("offline")
    with pytest.raises(BrosError, match="began with the embeddings of sentence-transformers"):
        execute(spec, data, None, None, Checkpoints(tmp_path / "saved", seconds=1e9))
