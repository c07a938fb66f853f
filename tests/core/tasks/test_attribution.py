"""Finding the rows behind an answer, with tiny tuned models."""

import csv
import json
import shutil

import peft
import pytest
import torch
import transformers
from safetensors.torch import load_file

from bros_core import JobSpec, SpecError, read_dataset, run
from bros_core._data import summarize
from bros_core._definitions import SERVED
from bros_core._estimate.peak import measure
from bros_core._fields import merged
from testing.pretrained import write_rows
from testing.tuned import PLANTED, TARGET, TRAIN, row_loss
from tests.core.jobs import stopping_at_every_step
from tests.core.live_bytes import LiveBytes
from tests.core.reference import relative_error

pytestmark = pytest.mark.usefixtures("models", "tuned_models")

MODELS = {"whole": {"source": "whole", "base": "llama"}, "adapter": {"source": "adapter"}}


def spec(kind="whole", **changes):
    own = {"task": "data_attribution", "dataset": {"id": "own"}, "model": MODELS[kind]}
    return merged(own, changes)


@pytest.fixture
def data(tmp_path):
    def read(train=TRAIN, targets=(TARGET,)):
        files = write_rows(tmp_path / "train", train), write_rows(tmp_path / "target", targets)
        return read_dataset(*files, rows=True)

    return read


def scores(result):
    return [torch.tensor(result.hyperparameters["score"])]


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("steps", [1, 20])
def test_the_planted_rows_come_first(kind, steps, data, tmp_path):
    result = run(spec(kind, steps=steps), data(), artifacts=tmp_path)
    with (tmp_path / "ranking.csv").open(newline="") as file:
        ranking = list(csv.DictReader(file))
    assert {row["id"] for row in ranking[:3]} == {row["id"] for row in PLANTED}
    assert [float(row["score"]) for row in ranking] == sorted(result.hyperparameters["score"])[::-1]
    assert ranking[0]["text"] == "{prompt}\n{completion}".format(**TRAIN[int(ranking[0]["index"])])
    assert ("with no solve" in " ".join(result.warnings)) == (steps == 1)


@pytest.mark.parametrize("kind", MODELS)
def test_the_control_is_autograds_dot_product_at_the_end_and_the_middle(
    kind, data, models, monkeypatch
):
    # As in a large model, the vocabulary's matrices are moved and rewound a piece at a time.
    monkeypatch.setattr("bros_core._engine.projection.layers._COPIED_AT_ONCE", 300)
    monkeypatch.setattr("bros_core._models.pretrained.tuned._REWOUND_AT_ONCE", 300)
    load, train, targets = (
        transformers.AutoModelForCausalLM.from_pretrained,
        TRAIN[38:44],
        TRAIN[:9],
    )
    tokenizer = transformers.AutoTokenizer.from_pretrained(models / "llama")
    if kind == "whole":
        model, start = load(models / "whole"), load_file(models / "llama/model.safetensors")
    else:
        model = peft.PeftModel.from_pretrained(
            load(models / "llama"), models / kind, is_trainable=True
        )
        start = {k: 0 * v if "lora_B" in k else v for k, v in model.state_dict().items()}
    weights = {name: p for name, p in model.eval().named_parameters() if p.requires_grad}

    def gradient(rows):
        loss = sum(row_loss(model, tokenizer, row) for row in rows) / len(rows)
        return torch.cat([g.flatten() for g in torch.autograd.grad(loss, [*weights.values()])])

    z = gradient(targets)
    at_end = torch.stack([gradient([row]) @ z for row in train])
    for name, weight in weights.items():
        weight.data.lerp_(start[name], 0.5)
    halfway = torch.stack([gradient([row]) @ z for row in train])
    found = scores(result := run(spec(kind, solver="none"), data(train, targets)))
    assert relative_error([torch.tensor(result.hyperparameters["score_at_end"])], [at_end]) < 0.01
    assert relative_error(found, [(at_end + halfway) / 2]) < 0.01
    assert relative_error(found, [at_end]) > 0.03


def test_rows_that_a_difference_sends_to_another_expert_get_exact_slopes(data, monkeypatch):
    def routed(self, hidden):
        """Stands for a router, with so many borders that a few rows cross one."""
        inner = self.act_fn(self.gate_proj(hidden)) * self.up_proj(hidden)
        return self.down_proj(inner) * (1 + (3 * hidden[..., :1]).long() % 2)

    def found():
        return run(spec(solver="none"), data())

    monkeypatch.setattr("transformers.models.llama.modeling_llama.LlamaMLP.forward", routed)
    monkeypatch.setattr("bros_core._tasks.shared.text.slopes._STEPS", [8e-5])
    checked = found()
    monkeypatch.setattr("bros_core._engine.Decisions.differ_from", lambda *_: False)
    unchecked = found()
    monkeypatch.setattr("bros_core._tasks.shared.text.slopes._TOLERABLE", -1)
    exact = scores(found())
    assert relative_error(scores(checked), exact) < 0.01 < relative_error(scores(unchecked), exact)
    assert "crossed a jump" in checked.warnings[-1]


@pytest.mark.slow
def test_z_in_bf16_saves_memory_and_keeps_the_scores(data, monkeypatch):
    def measured():
        with LiveBytes() as live:
            return scores(run(spec(batch_size=1), data(TRAIN[:8]))), live.peak

    narrow, narrow_peak = measured()
    monkeypatch.setattr("bros_core._tasks.attribution.problem._MOST_SUMMED_IN_BF16", 0)
    wide, wide_peak = measured()
    assert 0 < relative_error(narrow, wide) < 0.01 and narrow_peak < wide_peak


@pytest.mark.slow
def test_stopping_at_every_step_changes_no_score(data, tmp_path):
    """The step is too long, so the stops also fall around a second attempt."""
    changes = {"steps": 12, "optimizer": {"relative_step": 30}, "storage": "bf16"}
    job, dataset = JobSpec(**spec(**changes)), data()
    whole, (resumed, stops) = run(job, dataset), stopping_at_every_step(job, dataset, tmp_path)
    assert stops == 16 + 4 + 12 + 2 * 2 and any("blew up" in each for each in whole.warnings)
    assert (resumed.hyperparameters, resumed.warnings) == (whole.hyperparameters, whole.warnings)


@pytest.mark.slow
def test_two_ranks_match_one(data):
    dataset, changes = data(targets=TRAIN[:3]), {"steps": 4, "solver": "bros", "hvp": "exact"}
    one, two = (run(spec(devices=count, **changes), dataset) for count in (1, 2))
    assert relative_error(scores(two), scores(one)) < 0.01
    assert two.metrics["auxiliary_norm"] == pytest.approx(one.metrics["auxiliary_norm"], rel=1e-3)


def test_a_typed_answer_takes_the_form_of_the_training_rows(data):
    def chat(row):
        turns = ("user", row["prompt"]), ("assistant", row["completion"])
        return {"messages": [{"role": role, "content": text} for role, text in turns]}

    chats = list(map(chat, TRAIN[36:46]))
    typed, written = (run(spec(), data(chats, [target])) for target in (TARGET, chat(TARGET)))
    assert typed.hyperparameters == written.hyperparameters


def test_rows_that_were_cut_are_said_and_formulas_stay_text(data, tmp_path):
    long = {"id": "=1+1", "prompt": "=old " * 300, "completion": "moo"}
    result = run(spec(), data([*TRAIN[:3], long], [long]), artifacts=tmp_path)
    for name in ("training set's 4", "target's 1"):
        assert f"1 of the {name} rows were cut short" in " ".join(result.warnings)
    assert "3,'=1+1," in (text := (tmp_path / "ranking.csv").read_text()) and "'=old" in text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": {"base": "gpt2"}}, "model.base: 'whole' was not tuned from it"),
        ({"model": {"base": "adapter"}}, "model.base: 'adapter' is an adapter"),
        ({"model": {"source": "adapter", "base": "gpt2"}}, "model.(source|base): "),
        ({"model": {"base": None}}, "model.source: .*it has no tokenizer"),
        ({"model": {"lora": {}}}, "model.lora: Nothing is trained"),
        ({"solver": "penalty", "optimizer": {"auxiliary": "sgd"}}, "finds no Z at a fixed model"),
    ],
)
def test_a_mistake_is_explained(changes, message, data):
    with pytest.raises(SpecError, match=message):
        run(spec(**changes), data())


def test_a_server_does_not_follow_an_adapter_to_a_path(data, monkeypatch):
    monkeypatch.setenv(SERVED, "1")
    with pytest.raises(SpecError, match=r"model\.base: Name the adapter's base.*no path or URL"):
        run(spec("adapter"), data())
    assert (
        run(spec("adapter", model={"base": "llama"}), data(TRAIN[:2])).metrics["slope_error"] < 0.05
    )


@pytest.mark.parametrize("changes", [{"peft_type": "IA3"}, {"megatron_config": {"a": 1}}])
def test_only_plain_lora_is_loaded(changes, data, models, tmp_path):
    folder = shutil.copytree(models / "adapter", tmp_path / "other")
    path = folder / "adapter_config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    with pytest.raises(SpecError, match="another kind than plain LoRA"):
        run(spec("adapter", model={"source": str(folder)}), data())


@pytest.mark.slow
def test_an_estimate_sees_that_an_adapter_has_a_small_z(data):
    summary, brief = summarize(data()), {"model": {"sequence_length": 8}}
    whole, adapter = (measure(JobSpec(**spec(kind, **brief)), summary, None) for kind in MODELS)
    assert 4 * whole.parameters < adapter.parts.state < 0.9 * whole.parts.state
