"""Defaults that depend on the task, the model and the solver."""

from typing import Any

TASK_MODELS = {"data_cleaning": ("logistic", "mlp")}
_MODEL = {"mlp": {"model": {"width": 256, "depth": 2}}}


def with_defaults(spec: dict[str, Any]) -> dict[str, Any]:
    model = spec.get("model")
    if isinstance(model, dict) and model.get("name") == "mlp":
        return {**spec, "model": {"width": 256, "depth": 2, **model}}
    return spec
