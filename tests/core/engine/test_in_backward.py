"""Y steps from its whole gradient in the backward pass. Here no gradient counts as small."""

import pytest
import torch
from torch import nn

from bros_core import DivergenceError
from bros_core._catalog import SolveOptions as Options
from bros_core._engine import whole_gradients
from bros_core._engine.hvp import finite_differences
from bros_core._recursion import ProcessGroup, Recursion, deferred_gradient
from bros_core._recursion.user_problem import UserLoss
from tests.core import reference
from tests.core.engine.test_engine import BUILDERS
from tests.core.engine.test_real_models import Block, losses, network
from tests.core.jobs import task_for
from tests.core.live_bytes import LiveBytes
from tests.core.networks import NETWORKS
from tests.core.test_checkpoints import CASES, both_ways

CONSTANT = dict.fromkeys(("upper", "lower", "auxiliary"), "constant")
STEPS, STEPSIZE, DECAY, CLIP = 3, 0.01, 0.1, 0.05
PATHS = [
    {"solver": "bros", "hvp": "finite_difference"},
    {"solver": "bros", "hvp": "exact"},
    {"solver": "one_sided", "hvp": "finite_difference", "lower_steps": 2},
    {"solver": "none"},
]


@pytest.fixture(autouse=True)
def by_segment(monkeypatch):
    monkeypatch.setattr("bros_core._engine.holds_gradient", lambda *_: False)


def built(name):
    torch.manual_seed(0)
    return BUILDERS[name]()


def trained(problem, optimizer=(), **changes):
    """x is held, so Y's path is that of ordinary training."""
    settings = {
        "optimizer": {"lower": "adamw", "in_backward": True, **dict(optimizer)},
        "stepsizes": {"upper": 0, "lower": STEPSIZE},
        "schedule": CONSTANT,
        "weight_decay": DECAY,
        "clip": CLIP,
    }
    recursion = Recursion(problem, Options(**settings | changes))
    for _ in range(STEPS):
        recursion.step()
    return problem.model.state_dict()


def by_torch(problem):
    excluded = set(map(id, problem.upper))
    weights = [p for p in problem.model.parameters() if p.requires_grad and id(p) not in excluded]
    optimizer = torch.optim.AdamW(weights, STEPSIZE, (0.9, 0.99), weight_decay=DECAY)
    for _ in range(STEPS):
        for weight in weights:
            weight.grad = torch.zeros_like(weight)
        for micro_batch in problem.lower_loss():
            micro_batch.run(micro_batch.start).backward()
        for weight in weights:
            weight.grad *= CLIP / max(CLIP, weight.grad.norm())
        optimizer.step()
    return problem.model.state_dict()


def assert_same(ours, theirs):
    torch.testing.assert_close(ours, theirs, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("name", ["awkward", "borrowed", "representation"])
@pytest.mark.parametrize("path", PATHS, ids=str)
def test_y_follows_torchs_adamw(name, path):
    assert_same(trained(built(name), **path), by_torch(built(name)))


def test_a_sketch_does_not():
    with pytest.raises(AssertionError):
        assert_same(trained(built("awkward"), {"in_backward": False}), by_torch(built("awkward")))


@pytest.mark.parametrize("name", ["gpt", "vit", "convolutional", "resnet18"])
@pytest.mark.parametrize("path", PATHS, ids=str)
def test_dropout_statistics_and_micro_batches_are_those_of_ordinary_training(name, path):
    plain = trained(built(name), {"in_backward": False}, solver="none", clip=None)
    assert_same(trained(built(name), clip=None, **path), plain)


def test_the_comparison_notices_a_tied_weight_that_does_not_wait(monkeypatch):
    begin = whole_gradients._Pass.__init__

    def forgetting_the_embedding(self, *arguments):
        begin(self, *arguments)
        self.visits[0].used.clear()

    monkeypatch.setattr(whole_gradients._Pass, "__init__", forgetting_the_embedding)
    with pytest.raises(AssertionError):
        assert_same(trained(built("awkward")), by_torch(built("awkward")))


class Skipping(nn.Module):
    """Its first layer's output is needed at the end, so the layers are not in a row."""

    def __init__(self):
        super().__init__()
        self.layers, self.head = nn.ModuleList(Block() for _ in range(3)), nn.Linear(16, 3)

    def forward(self, hidden):
        first = self.layers[0](hidden)
        return self.head(self.layers[2](self.layers[1](first)) + first * hidden)


class Gated(Block):
    def forward(self, hidden, gate):
        return super().forward(hidden) * gate


class WithArguments(Skipping):
    def __init__(self):
        super().__init__()
        self.layers = nn.ModuleList(Gated() for _ in range(3))

    def forward(self, hidden):
        gate = hidden.sigmoid()
        for layer in self.layers:
            hidden = layer(hidden, gate)
        return self.head(hidden)


def users_problem(build):
    torch.manual_seed(0)
    model = build().double()
    loss = UserLoss(model, "train", lambda split: losses(model, split).mean(), Options())
    assert len(loss(0)[0].segments) > 3
    return NETWORKS["awkward"]()._replace(model=model, lower_loss=lambda: loss(0, 1, 2))


@pytest.mark.parametrize("build", [network, Skipping, WithArguments])
def test_a_users_model_takes_several_micro_batches_side_by_side(build, monkeypatch):
    expected = by_torch(users_problem(build))
    assert_same(trained(users_problem(build), solver="none"), expected)
    if build is WithArguments:
        suspend = "bros_core._engine.checkpointing.sequential.Recording.suspend"
        monkeypatch.setattr(suspend, lambda self: list)
        with pytest.raises(AssertionError):
            assert_same(trained(users_problem(build), solver="none"), expected)


def moves_of_z_and_x(name, in_backward, **options):
    problem = built(name)
    settings = {"stepsizes": {"lower": 1e-12}, "upper_step": "sgd", "rank_ratio": 0.5}
    recursion = Recursion(
        problem, Options(optimizer={"in_backward": in_backward}, **settings, **options)
    )
    for block in recursion.auxiliary:
        block.normal_()
    state = recursion.auxiliary, problem.upper
    before = list(map(reference.flat, state))
    recursion.step()
    recursion.step()
    return [reference.flat(now) - then for now, then in zip(state, before, strict=True)]


def largest_error(*found):
    return max(reference.relative_error([a], [b]) for a, b in zip(*found, strict=True))


def error_beside_a_sketch(name, **options):
    return largest_error(*(moves_of_z_and_x(name, each, **options) for each in (True, False)))


@pytest.mark.parametrize("name", ["gpt", "convolutional", "representation", "borrowed"])
@pytest.mark.parametrize("solver", ["bros", "one_sided", "ma_soba"])
@pytest.mark.parametrize("hvp", ["exact", "finite_difference"])
def test_z_and_x_move_as_they_do_beside_a_sketch(name, solver, hvp):
    assert error_beside_a_sketch(name, solver=solver, hvp=hvp) < 1e-4


def error_of_differences_with_dropout():
    paths = ("finite_difference", "exact")
    return largest_error(*(moves_of_z_and_x("gpt", True, hvp=p, probe_share=0.5) for p in paths))


@pytest.mark.parametrize("hold", [True, False])
def test_so_they_do_with_a_probe_on_part_of_the_batch(hold, monkeypatch):
    monkeypatch.setattr("bros_core._engine.holds_gradient", lambda *_: hold)
    assert error_beside_a_sketch("gpt", hvp="exact", probe_share=0.5) < 1e-4
    assert error_of_differences_with_dropout() < 1e-4


def test_the_comparison_notices_a_probe_with_other_dropout(monkeypatch):
    add = finite_differences._add_in_turn

    def with_one_start(here, loss, query, epsilon, starts):
        moved = add(here, loss, query, epsilon, starts)
        starts[:] = starts[-1:] * len(starts)
        return moved

    monkeypatch.setattr(finite_differences, "_add_in_turn", with_one_start)
    with pytest.raises(DivergenceError):
        error_of_differences_with_dropout()


@pytest.mark.parametrize("hvp", ["exact", "finite_difference"])
def test_the_products_share_their_pass_with_it_unless_the_model_is_large(hvp, monkeypatch):
    later, take = [], deferred_gradient.DeferredGradient.take
    monkeypatch.setattr(
        deferred_gradient.DeferredGradient, "take", lambda self: later.append(1) or take(self)
    )
    shared = trained(built("gpt"), hvp=hvp)
    assert not later
    monkeypatch.setattr(deferred_gradient, "LARGE_SKETCH", 1)
    assert_same(trained(built("gpt"), hvp=hvp), shared)
    assert len(later) == STEPS


def test_a_large_models_sketch_in_bf16_gives_the_same_direction(monkeypatch):
    monkeypatch.setattr(deferred_gradient, "LARGE_SKETCH", 1)

    def directions():
        options = Options(optimizer={"in_backward": True}, keep_activations=0)
        recursion = Recursion(task_for("gpt").problem, options)
        torch.manual_seed(0)
        for block in recursion.auxiliary:
            block.normal_()
        return recursion.estimate().auxiliary

    narrow = directions()
    monkeypatch.setattr("bros_core._recursion.estimate._MOST_ROUNDINGS", 0)
    wide = directions()
    assert {each.main.values.dtype for each in wide} == {torch.float32}
    assert torch.bfloat16 in {each.main.values.dtype for each in narrow}
    found = ([reference.dense(each).float() for each in own] for own in (narrow, wide))
    assert reference.relative_error(*found) < 0.02


@pytest.mark.parametrize(("version", "ratio"), [(1, 1), (2, 4)])
def test_a_wide_gpts_norms_keep_the_step_of_a_narrow_one(version, ratio):
    model = {"width": 600, "depth": 1, "heads": 2, "sequence_length": 4, "mlp_width": 8}
    problem = task_for("gpt", model=model, version=version).problem
    weights = problem.model.norm.weight, problem.model.sublayers[0].up.weight
    before = [weight.detach().clone() for weight in weights]
    settings = {"optimizer": {"lower": "adamw", "in_backward": True}, "weight_decay": 0}
    Recursion(problem, Options(solver="none", **settings)).step()
    norm, matrix = ((now - then).abs().max() for now, then in zip(weights, before, strict=True))
    assert (norm / matrix).item() == pytest.approx(ratio, rel=0.01)


def test_ranks_sum_in_one_order_however_they_finish_their_blocks(monkeypatch):
    def shapes_summed():
        shapes = []
        monkeypatch.setattr(torch.distributed, "all_reduce", lambda t: shapes.append(t.shape))
        options = Options(solver="none", optimizer={"in_backward": True})
        Recursion(built("awkward"), options, ProcessGroup(0, 2)).step()
        return shapes

    by_segment = shapes_summed()
    monkeypatch.setattr("bros_core._engine.holds_gradient", lambda *_: True)
    assert len(set(by_segment)) > 4 and shapes_summed() == by_segment


@pytest.mark.parametrize("micro_batch_size", [1, 2])
def test_one_segments_gradient_is_alive_at_a_time(micro_batch_size, monkeypatch):
    def bytes_a_parameter():
        model = {"width": 128, "depth": 6, "heads": 2, "sequence_length": 2}
        with LiveBytes() as live:
            task = task_for("gpt", model=model, batch_size=2, micro_batch_size=micro_batch_size)
            trained(task.problem, {"lower": "rmsprop"}, solver="none")
        return live.peak / sum(y.numel() for y in task.problem.model.parameters())

    assert bytes_a_parameter() < 5
    monkeypatch.setattr("bros_core._engine.holds_gradient", lambda *_: True)
    assert bytes_a_parameter() > 8


@pytest.mark.parametrize("storage", ["full", "bf16"])
def test_a_run_resumes_bit_for_bit(storage, tmp_path, monkeypatch):
    optimizer = {"in_backward": True, "auxiliary": "whitened"}
    changes = {"optimizer": optimizer, "steps": 4, "hvp": "finite_difference", "storage": storage}
    monkeypatch.setitem(CASES, "case", ("gpt", changes | {"micro_batch_size": 4}))
    expected, found = both_ways("case", tmp_path)
    assert found == expected
