"""`vit`: a vision transformer."""

from math import prod

from bros_core._data import DatasetSummary
from bros_core._definitions import ModelDefinition
from bros_core._errors import SpecError
from bros_core._models.activations import transformer_activations
from bros_core._spec import TASKS, Job, ModelSpec


def _fit(spec: Job, summary: DatasetSummary) -> None:
    sides, patch_size = summary.feature_shape[:2], spec.model.size("patch_size")
    if TASKS[spec.task].data == "images" and min(sides) < patch_size:
        raise SpecError("model.patch_size", f"{patch_size} is more than a {sides} image's side")


def _activations(sizes: ModelSpec, shape: tuple[int, ...], outputs: int) -> int:
    pixels, patch = prod(shape[:2]), sizes.size("patch_size") ** 2
    stem = 24 * sizes.size("width") * pixels // patch
    return stem + transformer_activations(sizes, -(-pixels // patch), outputs)


VIT = ModelDefinition(
    name="vit",
    summary="a vision transformer with a convolutional stem",
    code=f"{__package__}.network:Vit",
    presets={
        "small": {"width": 64, "depth": 2, "heads": 2, "patch_size": 8, "dropout": 0.0},
        "paper": {"width": 256, "depth": 8, "heads": 4, "patch_size": 4, "dropout": 0.0},
    },
    mlp_ratio=4,
    defaults={
        "steps": 3000,
        "stepsizes": {"upper": 0.3, "lower": 4e-3, "auxiliary": 0.03},
        "optimizer": {"lower": "adamw"},
        "weight_decay": 0.08,
        "damping": 0.1,
        "auxiliary_bound": 10,
    },
    warmup_share=0.03,
    smooth=True,
    parameters=lambda m, inputs, outputs: (
        m.width * (m.depth * (4 * m.width + 2 * m.mlp_width) + m.width * m.patch_size**2 // 32)
    ),
    activations=_activations,
    fit=_fit,
)
