"""What a spec accepts, fills in and refuses."""

import numpy as np
import pytest
from pydantic import ValidationError

from bros_core import JobSpec, SpecError, from_arrays, run
from tests.core.jobs import text_domains

CLEANING = {"task": "data_cleaning", "dataset": {"id": "digits"}}
MIXTURE = {"task": "data_mixture"}


@pytest.mark.parametrize(
    "task", ["data_cleaning", "sample_reweighting", "data_mixture", "hyper_representation"]
)
def test_a_filled_in_spec_reads_back_as_itself(task):
    spec = JobSpec.model_validate(CLEANING | {"task": task})
    assert JobSpec.model_validate_json(spec.model_dump_json()) == spec


@pytest.mark.parametrize("solver", ["penalty", "fdehbo", "zofo", "none"])
def test_a_filled_in_spec_takes_another_solver(solver):
    filled = JobSpec.model_validate(CLEANING | {"solver": "penalty"}).model_dump()
    spec = JobSpec.model_validate(filled | {"solver": solver})
    assert (spec.zofo is None, spec.fdehbo is None) == (solver != "zofo", solver != "fdehbo")


def test_a_partial_section_keeps_the_models_other_defaults():
    default = JobSpec.model_validate(CLEANING).stepsizes
    given = JobSpec.model_validate(CLEANING | {"stepsizes": {"upper": 7}}).stepsizes
    assert given == default.model_copy(update={"upper": 7})


@pytest.mark.parametrize(
    ("change", "field", "hint"),
    [
        ({"rank_ration": 0.5}, "rank_ration", "'rank_ratio'"),
        ({"stepsizes": {"lowr": 1}}, "stepsizes.lowr", "'lower'"),
        ({"rank_ratio": 0}, "rank_ratio", "greater than 0"),
        ({"steps": True}, "steps", "not true or false"),
        ({"steps": "many"}, "steps", "integer"),
        ({"stepsizes": {"lower": float("nan")}}, "stepsizes.lower", "finite"),
        ({"task": ["data_cleaning"]}, "task", "'data_mixture'"),
        ({"projector": "coordinate"}, "projector", "one_sided"),
        ({"model": {"name": "gpt"}}, "model.name", "logistic or mlp"),
        ({"model": {"width": 8}}, "model.width", "logistic has no width"),
        ({"mixture": {}}, "mixture", "Only data_mixture"),
        ({"solver": "doremi"}, "solver", "data_cleaning has no domains"),
        ({"solver": "zofo", "zofo": {"direction": 2}}, "zofo.direction", "'directions'"),
        ({"model": {"name": "resnet"}}, "model.name", "'resnet18'"),
        ({"representation": {}}, "representation", "Only hyper_representation"),
        (MIXTURE | {"refit": {}}, "refit", "Only data_cleaning"),
        (CLEANING | {"refit": {"trees": 5}}, "refit.trees", "method to soft"),
        ({"device": "tpu"}, "device", "pattern"),
        (MIXTURE | {"model": {"width": 30, "heads": 2}}, "model.width", "multiple of 4"),
        (MIXTURE | {"dataset": {"id": "a", "label_noise": 0.1}}, "dataset.label_noise", "text"),
    ],
)
def test_a_bad_spec_names_the_field(change, field, hint):
    with pytest.raises(ValidationError) as refusal:
        JobSpec.model_validate(CLEANING | change)
    (error,) = refusal.value.errors()
    assert ".".join(error["loc"]) == field
    assert hint in error["msg"]


TABLE = from_arrays((np.eye(10), np.arange(10) % 2))


@pytest.mark.parametrize(
    ("change", "data", "field"),
    [
        ({"dataset": {"id": "elsewhere"}}, None, "dataset.id"),
        ({"dataset": {"id": "digits", "train_size": 1700}}, None, "dataset.train_size"),
        ({"dataset": {"id": "own", "validation_size": 10}}, TABLE, "dataset.validation_size"),
        ({"device": "cuda:99"}, None, "device"),
        (MIXTURE, None, "dataset.id"),
        ({"task": "sample_reweighting", "dataset": {"id": "own"}}, TABLE, "dataset.id"),
        ({"task": "sample_reweighting", "model": {"patch_size": 16}}, None, "model.patch_size"),
        (MIXTURE | {"mixture": {"target": ["poems"]}}, text_domains(), "mixture.target"),
        (MIXTURE | {"mixture": {"floor": 0.4}}, text_domains(), "mixture.floor"),
        (MIXTURE | {"model": {"sequence_length": 9000}}, text_domains(), "model.sequence_length"),
    ],
)
def test_a_spec_that_does_not_fit_names_the_field(change, data, field):
    with pytest.raises(SpecError) as refusal:
        run(CLEANING | change, data)
    assert refusal.value.field == field


@pytest.mark.parametrize(
    ("changes", "hvp"),
    [
        ({}, "finite_difference"),
        ({"task": "sample_reweighting"}, "finite_difference"),
        ({"task": "hyper_representation"}, "exact"),
        ({"model": {"source": "any"}}, "finite_difference"),
        ({"model": {"source": "any"}, "storage": "bf16"}, "exact"),
        ({"task": "data_cleaning", "model": {"source": "a/distilbert-base"}}, "finite_difference"),
        ({"task": "data_cleaning", "model": {"source": "a/dinov2", "freeze": 1}}, "exact"),
        ({"task": "data_cleaning", "model": {"source": "vit/resnet-18"}}, "exact"),
        ({"hvp": "exact"}, "exact"),
        ({"recompute": False}, "exact"),
        ({"precision": "bf16"}, "exact"),
        ({"storage": "bf16"}, "exact"),
    ],
)
def test_the_default_path_is_the_fastest_that_is_right(changes, hvp):
    assert JobSpec(**{"task": "data_mixture", "dataset": {"id": "own"}} | changes).hvp == hvp


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, True),
        ({"task": "sample_reweighting"}, True),
        ({"solver": "one_sided", "model": {"source": "distilbert/distilgpt2"}}, True),
        ({"task": "data_cleaning"}, False),
        ({"model": {"preset": "paper"}}, False),
        ({"optimizer": {"lower": "sgd"}}, False),
        ({"version": 1}, False),
        ({"optimizer": {"in_backward": False}}, False),
        ({"solver": "ma_soba"}, False),
        ({"recompute": False}, False),
    ],
    ids=str,
)
def test_a_deep_model_steps_in_backward_by_default(changes, expected):
    spec = JobSpec.model_validate({"task": "data_mixture", "dataset": {"id": "own"}} | changes)
    assert spec.optimizer.in_backward == expected
    stored = spec.model_dump()
    assert JobSpec.model_validate(stored) == spec
    del stored["optimizer"]["in_backward"], stored["version"], stored["probe_share"]
    released = JobSpec.model_validate(stored)
    assert (released.version, released.optimizer.in_backward, released.probe_share) == (1, False, 1)


def test_a_gpts_step_shrinks_as_it_widens():
    def stepsize(width):
        model = {"width": width, "heads": 2}
        return JobSpec(task="data_mixture", dataset={"id": "own"}, model=model).stepsizes.lower

    assert stepsize(16) == stepsize(96) == 1e-3
    assert stepsize(512) == pytest.approx(6 * stepsize(3072), rel=0.03)


@pytest.mark.parametrize("task", ["data_mixture", "sample_reweighting"])
def test_the_small_models_whiten_unless_the_spec_is_tuned_for_the_plain_rule(task):
    def rule(**changes):
        spec = JobSpec(task=task, dataset={"id": "own"}, **changes)
        return spec.optimizer.auxiliary, spec.damping > 0

    assert rule() == rule(solver="ma_soba") == ("whitened", False)
    plain = rule(model={"preset": "paper"}), rule(auxiliary_bound=5), rule(solver="penalty")
    assert set(plain) == {("sgd", True)}
