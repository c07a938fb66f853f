"""Defaults that depend on the task, the model and the solver. The others are on the fields."""

from typing import Any

from bros_core._plugins import ModelPlugin, TaskPlugin
from bros_core._spec.fields import merged
from bros_core._spec.installed import model_plugin, task_plugin

TASK_MODELS = {
    "data_cleaning": ("logistic", "mlp"),
    "sample_reweighting": ("vit",),
    "data_mixture": ("gpt",),
    "hyper_representation": ("resnet18",),
}
"""The first is the default. A plug-in model starts from the defaults of the last."""

_BY_TASK: dict[str, dict[str, Any]] = {
    "sample_reweighting": {"augmentation": {}, "early_stopping": {}},
    "data_mixture": {"mixture": {}},
    "hyper_representation": {"representation": {}},
}

# The probe's noise grows with Z and can feed on itself, so deep models damp and bound Z.
# It is strongest at the tiny ranks of narrow tables, where projecting saves nothing.
_BY_MODEL: dict[str, dict[str, Any]] = {
    "logistic": {
        "stepsizes": {"lower": 0.3, "auxiliary": 0.1},
        "weight_decay": 0.0005,
        "damping": 0.05,
        "min_rank": 8,
    },
    "mlp": {
        "steps": 2000,
        "stepsizes": {"lower": 0.3},
        "damping": 0.5,
        "auxiliary_bound": 10,
        "min_rank": 8,
    },
    "vit": {
        "steps": 3000,
        "stepsizes": {"upper": 0.3, "lower": 4e-3, "auxiliary": 0.03},
        "optimizer": {"lower": "adamw"},
        "weight_decay": 0.08,
        "damping": 0.1,
        "auxiliary_bound": 10,
    },
    "gpt": {
        "steps": 600,
        "batch_size": 16,
        "stepsizes": {"upper": 0.01, "lower": 1e-3, "auxiliary": 0.005},
        # A proxy on SGD learns too little to judge domains, and AdamW's state is twice its size.
        "optimizer": {"lower": "rmsprop"},
        "weight_decay": 5e-4,
        "damping": 2,
        "auxiliary_bound": 10,
    },
    "resnet18": {
        "steps": 1000,
        "batch_size": 64,
        "stepsizes": {"upper": 0.005, "lower": 0.1, "auxiliary": 0.02, "average": 0.1},
        "upper_step": "adam",
        "weight_decay": 5e-4,
        "damping": 2,
        "auxiliary_bound": 10,
    },
}
_BY_PRESET: dict[tuple[str, str], dict[str, Any]] = {
    # A small model in a short run underfits even without these.
    ("vit", "small"): {"augmentation": {"rand_augment": 0, "erasing": 0, "mixup": 0, "cutmix": 0}},
    ("vit", "paper"): {"stepsizes": {"lower": 1e-3, "auxiliary": 0.01}, "damping": 1},
    ("gpt", "paper"): {"stepsizes": {"lower": 3e-4}},
    ("resnet18", "paper"): {"stepsizes": {"upper": 1e-3}},
}
# A zeroth-order step moves every entry of x at random, so it must be short where x is large.
_ZOFO_UPPER = {"data_cleaning": 0.005, "sample_reweighting": 0.005, "hyper_representation": 3e-4}
_WARMUP_SHARE = {"vit": 0.03, "gpt": 0.02, "resnet18": 0.03}


def task_models(task: str) -> tuple[str, ...]:
    """The models that a task names itself. A model plug-in names its tasks instead."""
    plugin = None if task in TASK_MODELS else task_plugin(task)
    return tuple(plugin.models) if plugin else TASK_MODELS.get(task, ())


def with_defaults(spec: dict[str, Any]) -> dict[str, Any]:
    """`spec` is unchecked input. What is wrong in it is left for validation to name."""
    task, model = spec.get("task"), spec.get("model")
    if not isinstance(task, str) or not (models := task_models(task)):
        return spec
    name, preset = (
        model.get(field) if isinstance(model, dict) else getattr(model, field, None)
        for field in ("name", "preset")
    )
    name = name if isinstance(name, str) else models[0]
    plugins: list[ModelPlugin | TaskPlugin | None] = (
        [] if name in _BY_MODEL else [model_plugin(name)]
    )
    like = name if name in models else models[-1]
    if task in TASK_MODELS:
        own = _BY_PRESET.get((like, "paper" if preset == "paper" else "small"), {})
        defaults = merged(_BY_TASK.get(task, {}), _BY_MODEL[like], own)
        if spec.get("solver") == "zofo" and task in _ZOFO_UPPER:
            defaults = merged(defaults, {"stepsizes": {"upper": _ZOFO_UPPER[task]}})
    else:
        defaults = _BY_MODEL.get(like, {})
        plugins.append(task_plugin(task))
    defaults = merged(defaults, *(plugin.defaults for plugin in plugins if plugin))
    paced = _pacing(spec.get("steps", defaults.get("steps", 6000)), _WARMUP_SHARE.get(like, 0))
    return merged({"model": {"name": name}}, paced, defaults, spec)


def _pacing(given_steps: Any, warmup_share: float) -> dict[str, Any]:
    try:
        steps = min(max(int(given_steps), 0), 10**8)
    except (TypeError, ValueError, OverflowError):
        steps = 0
    return {
        "eval_every": max(1, steps // 20 if steps < 2000 else 100 * (1 + steps // 10_000)),
        "schedule": {"warmup_steps": int(warmup_share * steps)},
    }
