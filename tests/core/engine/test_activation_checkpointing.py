"""A user's own model, split into segments without being edited."""

from functools import partial

import pytest
import torch
import transformers
from torch import nn
from torch.nn import functional

from bros_core._catalog import SolveOptions as Options
from bros_core._recursion.loop import Recursion
from bros_core._recursion.user_problem import problem_from_losses
from tests.core import reference
from tests.core.live_bytes import LiveBytes


def problem(model, loss, batches, options):
    torch.manual_seed(1)
    x = torch.randn(4, dtype=next(model.parameters()).dtype, requires_grad=True)
    train = lambda batch: (x.sigmoid() * loss(model, batch)).mean(), batches
    validation = lambda batch: loss(model, batch).mean(), batches
    return problem_from_losses(model, x, train, validation, options)


def after_steps(build, loss, batches, **options):
    torch.manual_seed(0)
    model, options = build().double(), Options(**options)
    stated = problem(model, loss, batches, options)
    recursion = Recursion(stated, options)
    for _ in range(3):
        recursion.step()
    assert not any("forward" in vars(module) for module in model.modules())
    return [*model.state_dict().values(), *recursion.auxiliary, *recursion.upper.average]


def segments_change_nothing(build, loss, batches, caplog, tolerance=1e-10, **options):
    """Returns the log."""
    with caplog.at_level("INFO", "bros_core"):
        segmented = after_steps(build, loss, batches, **options)
    plain = after_steps(build, loss, batches, recompute=False, **options)
    assert (
        reference.relative_error([t.double() for t in segmented], [t.double() for t in plain])
        < tolerance
    )
    return caplog.text


SIZES = {"vocab_size": 24, "hidden_size": 16, "num_hidden_layers": 3, "num_attention_heads": 2}


def causal_lm(kind, **changes):
    tokens = {"bos_token_id": 0, "eos_token_id": 0}
    config = transformers.AutoConfig.for_model(kind, **SIZES | tokens | changes)
    return transformers.AutoModelForCausalLM.from_config(config).train()


def token_loss(model, tokens):
    logits = model(tokens[:, :-1]).logits
    return functional.cross_entropy(logits.mT, tokens[:, 1:], reduction="none").mean(1)


LANGUAGE_MODELS = {
    "llama": partial(causal_lm, "llama", intermediate_size=24, attention_dropout=0.2),
    "qwen2": partial(
        causal_lm, "qwen2", intermediate_size=24, num_key_value_heads=1, tie_word_embeddings=True
    ),
    "gpt_neox": partial(causal_lm, "gpt_neox", intermediate_size=24, hidden_dropout=0.2),
    "gpt2": partial(causal_lm, "gpt2", n_positions=8),
}


@pytest.mark.parametrize("kind", LANGUAGE_MODELS)
@pytest.mark.parametrize("solver", ["bros", "penalty"])
def test_a_hugging_face_model_is_segmented_and_takes_the_same_steps(kind, solver, caplog):
    batches = list(torch.randint(24, (2, 4, 7)))
    # Their norms round to float32.
    log = segments_change_nothing(
        LANGUAGE_MODELS[kind], token_loss, batches, caplog, 1e-5, solver=solver
    )
    assert "train_loss recomputes the 3 layers" in log and "is one segment" not in log
    assert "trains in full space" not in log


@pytest.mark.parametrize("options", [{}, {"solver": "one_sided"}, {"hvp": "finite_difference"}])
def test_an_encoder_and_a_decoder_are_both_segmented(options, caplog):
    def build():
        sizes = {
            "vocab_size": 24,
            "d_model": 16,
            "d_kv": 8,
            "d_ff": 24,
            "num_layers": 2,
            "num_heads": 2,
        }
        return transformers.T5ForConditionalGeneration(transformers.T5Config(**sizes)).train()

    def loss(model, tokens):
        logits = model(tokens, decoder_input_ids=tokens[:, :4], use_cache=False).logits
        return functional.cross_entropy(logits.mT, tokens[:, 1:5], reduction="none").mean(1)

    batches = list(torch.randint(24, (2, 4, 7)))
    log = segments_change_nothing(build, loss, batches, caplog, 1e-4, **options)
    assert "recomputes the 4 layers of 'encoder.block', 'decoder.block'" in log


def test_a_hugging_face_model_holds_a_fraction_of_double_backwards_tensors():
    def peak(**options):
        options, batches = Options(**options), [torch.randint(24, (4, 33))]
        with LiveBytes() as live:
            model = causal_lm("llama", hidden_size=64, intermediate_size=176, num_hidden_layers=6)
            Recursion(problem(model, token_loss, batches, options), options).step()
        return live.peak

    assert peak(solver="bros") < 0.45 * peak(solver="ma_soba", recompute=False)


class Layer(nn.Module):
    def __init__(self):
        super().__init__()
        self.linear, self.norm = nn.Linear(8, 8), nn.BatchNorm1d(8)

    def forward(self, hidden, extra=0):
        update = functional.dropout(
            self.norm(self.linear(hidden + extra)).tanh(), 0.2, self.training
        )
        self.penalty = update.square().mean()
        return hidden + update, None


class Network(nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.last = nn.Linear(8, 8), nn.Linear(8, 1)
        self.layers = nn.ModuleList(Layer() for _ in range(3))

    def forward(self, inputs, twist):
        start = hidden = functional.dropout(self.first(inputs), 0.2, self.training)
        hidden = self.norm(hidden) if hasattr(self, "norm") else hidden
        total = 0
        for layer in self.layers[: {"fewer layers": 1, "no layer": 0}.get(twist, 3)]:
            hidden = layer(hidden, start if twist == "second argument" else 0)[0]
            hidden = hidden.tanh() if twist == "work between" else hidden
            total = total + (hidden if twist == "every output" else 0)
        hidden = hidden + total + (start if twist == "skip around" else 0)
        if twist == "auxiliary loss":
            # Of weight zero, as in a warm-up, so that no value gives it away.
            hidden = hidden + 0 * self.layers[0].penalty
        return self.last(functional.dropout(hidden, 0.2, self.training))[:, 0].square()


def twisted(model, batch):
    inputs, twist = batch
    return model(inputs, twist) + (model(-inputs, None) if twist == "called twice" else 0)


@pytest.mark.parametrize(
    ("twists", "segmented"),
    [
        ([None], True),
        (["skip around"], True),
        (["called twice"], True),
        ([None, "fewer layers", "no layer"], True),
        ([None, "work between"], True),
        (["work between"], True),
        (["second argument"], True),
        (["every output"], True),
        (["second argument", "fewer layers", "no layer"], True),
        (["auxiliary loss"], False),
    ],
    ids=str,
)
def test_an_awkward_model_is_segmented_only_where_that_is_right(twists, segmented, caplog):
    batches = [(torch.randn(4, 8).double(), twist) for twist in twists]
    log = segments_change_nothing(Network, twisted, batches, caplog)
    assert ("train_loss recomputes" in log, "train_loss is one segment" in log) == (
        segmented,
        not segmented,
    )


def test_running_statistics_outside_the_layers_move_once(caplog):
    def build():
        model = Network()
        model.norm = nn.BatchNorm1d(8)
        return model

    log = segments_change_nothing(build, twisted, [(torch.randn(4, 8).double(), None)], caplog)
    assert "train_loss recomputes" in log


def test_the_comparison_notices_a_lost_gradient(monkeypatch, caplog):
    monkeypatch.setattr("bros_core._engine.autograd_graph.leaves", lambda nodes: set())
    monkeypatch.setattr(torch, "allclose", lambda *args, **kwargs: True)
    with pytest.raises(AssertionError):
        segments_change_nothing(
            Network, twisted, [(torch.randn(4, 8).double(), "every output")], caplog
        )
