"""A pretrained language model's tokens and losses, beside those of transformers itself."""

import pytest
import torch
import transformers

from bros_core import JobSpec
from bros_core._data import read_sample
from bros_core._models.pretrained import language
from bros_core._recursion import Problem, Recursion
from bros_core._training import IGNORED, build_model
from testing.pretrained import WORDS
from tests.core.elsewhere import META, elsewhere

ROWS = [
    {"prompt": "old cat says", "completion": "meow meow"},
    {"prompt": "3 plus 4", "completion": "7"},
    {"prompt": "big red dog says", "completion": "woof big red wet shy"},
]


def built(source, **model):
    fields = {"dataset": {"id": "own"}, "model": {"source": source} | model, "batch_size": 3}
    spec = JobSpec(task="data_selection", solver="none", **fields)
    return spec, build_model(spec.model, (1,), 0, 0, torch.device("cpu"))


def learned(tokens):
    return " ".join(WORDS[token] for token in tokens.targets if token != IGNORED)


def test_only_answers_are_learned_with_or_without_a_template(models):
    turns = [("user", "cat says"), ("assistant", "meow"), ("user", "dog"), ("assistant", "woof")]
    chat = read_sample({"messages": [{"role": role, "content": text} for role, text in turns]})
    templated, plain = (built(source)[1].tokens(chat) for source in ("llama", "gpt2"))
    assert [WORDS[token] for token in templated.inputs[:2]] == ["<user>", "cat"]
    assert learned(templated) == "meow <end> woof <end>"
    assert learned(plain) == "meow woof <end>"


def test_a_long_prompt_loses_its_start_and_not_its_answer(models):
    model = built("gpt2", sequence_length=8)[1]
    tokens = model.tokens(read_sample({"prompt": "old " * 20 + "cat says", "completion": "meow"}))
    assert tokens.cut and learned(tokens) == "meow <end>" and len(tokens.inputs) == 7
    assert not model.tokens(read_sample(ROWS[0])).cut


def test_no_segment_of_an_encoder_and_a_decoder_waits_for_its_mask(models):
    spec, model = built("t5")
    rows, counts = [model.tokens(read_sample(row)) for row in ROWS], []
    assert model._additive
    with elsewhere() as waits:
        weights = torch.ones(3).to(META)
        (micro_batch,) = model.to(META).loss(rows, lambda: weights, spec)
        for model._additive in (True, False):
            waits.clear()
            micro_batch.run(micro_batch.start)
            counts.append(waits.total())
    assert counts[0] == 0 and counts[1] >= len(micro_batch.segments)


def both_gradients(source, folder, weights):
    spec, model = built(source)
    rows = [model.tokens(read_sample(row)) for row in ROWS]

    def loss():
        return model.loss(rows, lambda: torch.tensor([1.0, 2, 3]), spec)

    estimate = Recursion(Problem(model, [], loss, loss), spec).estimate()
    ours = [direction.main.values for direction in estimate.lower]

    kind = getattr(transformers, f"AutoModelFor{'Seq2Seq' if source == 't5' else 'Causal'}LM")
    reference, total = kind.from_pretrained(folder / source), 0
    for row, weight in zip(rows, weights, strict=True):
        # A causal model shifts its labels itself.
        inputs, labels = [*row.inputs, 0], [IGNORED, *row.targets]
        inputs, labels = (row.inputs, row.targets) if source == "t5" else (inputs, labels)
        total += weight * reference(torch.tensor([inputs]), labels=torch.tensor([labels])).loss
    theirs = torch.autograd.grad(total, list(reference.parameters()))
    return (float(estimate.loss), ours), (total.item(), list(theirs))


@pytest.mark.parametrize("source", ["gpt2", "llama", "t5"])
def test_the_loss_in_pieces_is_the_models_own(source, models, monkeypatch):
    monkeypatch.setattr(language.Language, "_piece", lambda self: 4)
    seen, logits = [], language.Language._logits

    def watched(self, hidden):
        return seen.append(len(hidden)) or logits(self, hidden)

    monkeypatch.setattr(language.Language, "_logits", watched)
    torch.testing.assert_close(*both_gradients(source, models, [1, 2, 3]), rtol=1e-3, atol=1e-4)
    assert max(seen) == 4
    with pytest.raises(AssertionError):
        torch.testing.assert_close(*both_gradients(source, models, [3, 2, 1]), rtol=1e-3, atol=1e-4)
