"""Defaults that depend on the task and the model. The others are on the spec's fields."""

from typing import Any

TASK_MODELS = {
    "data_cleaning": ("logistic", "mlp"),
    "sample_reweighting": ("vit",),
    "data_mixture": ("gpt",),
}
"""The first is the default."""

TASK_SECTIONS = {
    "augmentation": "sample_reweighting",
    "early_stopping": "sample_reweighting",
    "mixture": "data_mixture",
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
        # A small model in a short run underfits even without these.
        "augmentation": {"rand_augment": 0, "erasing": 0, "mixup": 0, "cutmix": 0},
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
}
_PAPER_PRESETS: dict[str, dict[str, Any]] = {
    "vit": {
        "stepsizes": {"upper": 0.3, "lower": 1e-3, "auxiliary": 0.01},
        "damping": 1,
        "augmentation": {},
    },
    "gpt": {"stepsizes": {"upper": 0.01, "lower": 3e-4, "auxiliary": 0.005}},
}
_WARMUP_SHARE = {"vit": 0.03, "gpt": 0.02}


def with_defaults(spec: dict[str, Any]) -> dict[str, Any]:
    """`spec` is unchecked input. What is wrong in it is left for validation to name."""
    task = spec.get("task")
    if not isinstance(task, str) or task not in TASK_MODELS:
        return spec
    model = spec.get("model")
    name, preset = (
        model.get(field) if isinstance(model, dict) else getattr(model, field, None)
        for field in ("name", "preset")
    )
    if name not in TASK_MODELS[task]:
        name = TASK_MODELS[task][0]
    defaults = {
        "model": {"name": name},
        **{section: {} for section, owner in TASK_SECTIONS.items() if owner == task},
        **_BY_MODEL[name],
        **(_PAPER_PRESETS.get(name, {}) if preset == "paper" else {}),
    }
    try:
        steps = int(spec.get("steps", defaults.get("steps", 6000)))
    except (TypeError, ValueError, OverflowError):
        steps = 0
    steps = min(max(steps, 0), 10**8)
    defaults["eval_every"] = max(1, steps // 20 if steps < 2000 else 100 * (1 + steps // 10_000))
    defaults["schedule"] = {"warmup_steps": int(_WARMUP_SHARE.get(name, 0) * steps)}
    merged = defaults | spec
    for key, default in defaults.items():
        if isinstance(default, dict) and isinstance(merged[key], dict):
            merged[key] = default | merged[key]
    return merged
