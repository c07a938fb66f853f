"""Defaults that depend on the task, the model and the solver. The others are on the fields."""

from collections.abc import Collection, Mapping
from typing import Any

from bros_core._definitions import Definition
from bros_core._fields import Section, merged
from bros_core._spec.registry import MODELS, SOLVERS, TASKS

DEFAULT_SOLVER = "bros"
# Only Z is wanted there, and this solver finds a better one in half the time.
FIXED_MODEL_SOLVER = "one_sided"
# The releases before `version` stored every field of a spec. No one writes all these by hand.
_ALWAYS_STORED = {"min_rank", "projector", "upper_step", "recompute", "precision", "eval_every"}
_ALWAYS_STORED |= {"schedule", "optimizer", "clip", "auxiliary_bound", "micro_batch_size"}
_PROBE_SHARE = 0.25


def empty_parts(definition: Definition) -> dict[str, Any]:
    return {part.name: {} for part in definition.parts if part.presence != "off"}


def sourced_model() -> str:
    """The model that is meant when a spec gives only a `source`."""
    return next(
        model.name for model in MODELS.builtin.values() if "source" in model.presets["small"]
    )


def fixed_model_defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    """For finding Z at a model that is held fixed."""
    solver = SOLVERS.get(given.get("solver")) or SOLVERS[FIXED_MODEL_SOLVER]
    optimizer = {"lower": "sgd", "auxiliary": "whitened", "relative_step": solver.relative_step}
    return {"solver": solver.name, "min_rank": 8, "optimizer": optimizer}


def tunes_plain_rule(given: Mapping[str, Any]) -> bool:
    """Whether it names a setting of Z's plain rule, which whitening would spoil."""
    stepsizes, optimizer = (_fields_of(given.get(name)) for name in ("stepsizes", "optimizer"))
    if "auxiliary" in optimizer:
        return bool(optimizer["auxiliary"] != "whitened")
    return "auxiliary" in stepsizes or not {"damping", "auxiliary_bound"}.isdisjoint(given)


def whitened_defaults(given: Mapping[str, Any], *, unless: Collection[str] = ()) -> dict[str, Any]:
    """For the single loop on a model's small preset, `unless` the spec gives one of these sizes."""
    model, solver = _fields_of(given.get("model")), SOLVERS.get(given.get("solver", DEFAULT_SOLVER))
    resized = model.get("preset") == "paper" or not model.keys().isdisjoint(unless)
    if resized or tunes_plain_rule(given) or not (solver and solver.whitens):
        return {}
    return {"optimizer": {"auxiliary": "whitened"}, "damping": 0, "auxiliary_bound": None}


def _fields_of(section: Any) -> dict[str, Any]:
    return dict(section) if isinstance(section, dict | Section) else {}


def with_defaults(spec: dict[str, Any]) -> dict[str, Any]:
    """`spec` is unchecked input. What is wrong in it is left for validation to name."""
    if "version" not in spec and spec.keys() >= _ALWAYS_STORED:
        spec = spec | {"version": 1}
    task, model = TASKS.get(spec.get("task")), spec.get("model")
    if task is None or not task.models:
        return spec
    given = _fields_of(model)
    name, preset = given.get("name"), given.get("preset")
    if not isinstance(name, str):
        name = sourced_model() if given.get("source") else task.models[0]
    own, solver = MODELS.get(name), SOLVERS.get(spec.get("solver"))
    suited = own and own.suited(task.upper, given)
    like = own if name in task.models or suited else MODELS.get(task.models[-1])
    fastest = {"hvp": "finite_difference"} if own and own.smooth else {}
    if not _suits_differences(spec):
        fastest = {"hvp": "exact"} if suited and "hvp" in suited else {}
    defaults = merged(
        empty_parts(task),
        like.defaults if like else {},
        suited or {},
        task.presets.get("paper" if preset == "paper" else "small", {}),
        solver.by_upper.get(task.upper, {}) if solver else {},
        own.defaults if own and own is not like else {},
        fastest,
        task.defaults,
        task.further_defaults(spec, name),
    )
    paced = _pacing(
        spec.get("steps", defaults.get("steps", 6000)), like.warmup_share if like else 0
    )
    filled = merged({"model": {"name": name}}, paced, defaults, spec)
    if preset == "paper" or not _suits_in_backward(filled):
        return filled
    return merged({"optimizer": {"in_backward": True}, "probe_share": _PROBE_SHARE}, filled)


def _suits_in_backward(filled: dict[str, Any]) -> bool:
    """For a deep model, which an adaptive optimizer trains, where the solver would sketch ∇g."""
    solver, task = SOLVERS.get(filled.get("solver", DEFAULT_SOLVER)), TASKS[filled["task"]]
    return (
        task.upper in ("domains", "rows")
        and _fields_of(filled.get("optimizer")).get("lower") in ("rmsprop", "adamw")
        and bool(solver and solver.projects and filled.get("rank_ratio") != 1)
        and filled.get("recompute", True) is True
        and filled.get("version") != 1
    )


def _suits_differences(spec: dict[str, Any]) -> bool:
    """bf16 precision spoils them, and with bf16 storage they take more memory.

    `recompute: false` asks for the plain double backward.
    """
    narrow = "bf16" in (spec.get("precision"), spec.get("storage"))
    return not narrow and spec.get("recompute", True) is True


def _pacing(given_steps: Any, warmup_share: float) -> dict[str, Any]:
    try:
        steps = min(max(int(given_steps), 0), 10**8)
    except (TypeError, ValueError, OverflowError):
        steps = 0
    return {
        "eval_every": max(1, steps // 20 if steps < 2000 else 100 * (1 + steps // 10_000)),
        "schedule": {"warmup_steps": int(warmup_share * steps)},
    }
