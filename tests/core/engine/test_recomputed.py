"""Operations that are recomputed within a double backward, against torch's own."""

from functools import partial

import pytest
import torch
from torch.nn import functional
from torch.nn.attention import SDPBackend, sdpa_kernel

from bros_core._engine.fused import recomputed
from bros_core._engine.fused.backward_mode import BackwardMode
from bros_core._engine.projection.attention import unfused_attention
from tests.core import reference

HUGGING_FACE = {"attn_mask": None, "dropout_p": 0.0, "is_causal": True, "scale": 0.3}
CASES = {
    "silu": (partial(recomputed.elementwise, BackwardMode(), functional.silu), functional.silu, 1),
    "attention": (
        partial(unfused_attention, BackwardMode(), **HUGGING_FACE),
        partial(functional.scaled_dot_product_attention, **HUGGING_FACE),
        3,
    ),
}


@pytest.fixture(autouse=True)
def everything_is_large(monkeypatch):
    monkeypatch.setattr(recomputed, "LARGE_OPERATION", 0)
    monkeypatch.setattr(recomputed, "_VALUES_AT_ONCE", 110)


def derivatives(function, count):
    """The output, the gradients and a Hessian-vector product, and the values saved for them."""
    torch.manual_seed(0)
    inputs = [torch.randn(3, 3, 7, 2).double().requires_grad_() for _ in range(count)]
    saved = []
    hooks = torch.autograd.graph.saved_tensors_hooks(lambda t: saved.append(t) or t, lambda t: t)
    with sdpa_kernel(SDPBackend.MATH):
        with hooks:
            output = function(*inputs)
        gradients = torch.autograd.grad(output.sin().sum(), inputs, create_graph=True)
        products = torch.autograd.grad(gradients, inputs, list(map(torch.randn_like, inputs)))
    return [output, *gradients, *products], sum(each.numel() for each in saved)


def error(name):
    ours, theirs, count = CASES[name]
    return reference.relative_error(derivatives(ours, count)[0], derivatives(theirs, count)[0])


@pytest.mark.parametrize("name", CASES)
def test_two_derivatives_are_those_of_torch(name):
    assert error(name) < 1e-12


@pytest.mark.parametrize("name", CASES)
def test_the_comparison_notices_a_missing_second_derivative(name, monkeypatch):
    def nothing(ctx, *_):
        return (None,) * (3 + len(ctx.saved_tensors))

    monkeypatch.setattr(recomputed._Adjoint, "backward", staticmethod(nothing))
    assert error(name) > 0.1


def test_attention_keeps_its_inputs_and_no_scores():
    ours, theirs, count = CASES["attention"]
    assert derivatives(ours, count)[1] == count * 126 < derivatives(theirs, count)[1] / 2
