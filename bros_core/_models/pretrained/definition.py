"""`pretrained`: a model from Hugging Face or a folder, through transformers or timm."""

import re
from typing import Any

from bros_core._data import DatasetSummary, is_image, is_text
from bros_core._definitions import Fields, ModelDefinition
from bros_core._errors import SpecError
from bros_core._fields import merged
from bros_core._models.pretrained.sources import check_served
from bros_core._spec import Job

_GENTLE = 5e-5
ADAPTER_LR_SCALE = 10
# A mixture's proxy has few steps to learn in. A model wider than this takes shorter ones.
_PROXY_STEPSIZE, FULL_STEP_WIDTH = 2e-4, 768
_BY_UPPER: dict[str | None, dict[str, Any]] = {
    "rows": {"steps": 300, "batch_size": 32, "stepsizes": {"upper": 0.5, "average": 0.5}},
    "domains": {"steps": 100, "batch_size": 8, "stepsizes": {"upper": 0.1, "average": 0.3}},
    "network": {"steps": 300, "batch_size": 32, "upper_step": "adam"},
    "pool": {"steps": 12, "batch_size": 8, "stepsizes": {"upper": 0, "lower": 1e-9}},
    "trained rows": {"steps": 1, "batch_size": 8},
}
# Families of classifiers with no kinks, such as ReLU's, that would spoil finite differences.
_SMOOTH = re.compile(r"\b((distil)?(ro)?berta?|vit|deit|dino)", re.IGNORECASE)


def _path(upper: str, given: Fields) -> Fields:
    """Only the name says what kind a classifier is. A job checks its differences in any case."""
    writes = upper in ("domains", "pool", "trained rows")
    smooth = writes or _SMOOTH.search(str(given.get("source")).rpartition("/")[2])
    # Exact products of a lone head cost next to nothing.
    return {"hvp": "finite_difference"} if smooth and given.get("freeze") != 1 else {}


def _suited(upper: str | None, given: Fields) -> Fields | None:
    if upper is None or upper not in _BY_UPPER:
        return None
    step = _GENTLE * (1 if given.get("lora") is None else ADAPTER_LR_SCALE)
    further: dict[str | None, Fields] = {
        "domains": {
            "mixture": {"main_stepsize": step},
            "stepsizes": {"lower": max(step, _PROXY_STEPSIZE)},
        },
        "pool": {"selection": {"stepsize": step}},
    }
    sizes = {"stepsizes": dict.fromkeys(("upper", "lower", "auxiliary"), step)}
    # Projecting a lone head would add noise and save nothing.
    lone = {"rank_ratio": 1} if given.get("freeze") == 1 and upper == "rows" else {}
    return merged(sizes, _BY_UPPER[upper], further.get(upper, {}), lone, _path(upper, given))


def _fit(spec: Job, summary: DatasetSummary) -> None:
    readable = is_image(summary.feature_shape) or is_text(summary.columns)
    if summary.kind == "labelled" and not readable:
        raise SpecError("model.name", "A pretrained model reads images or texts, and not a table")


PRETRAINED = ModelDefinition(
    name="pretrained",
    summary="a language model, text encoder or image model that `source` names",
    code=f"{__package__}.network:build",
    presets={
        "small": {"sequence_length": 256}
        | dict.fromkeys(("source", "revision", "base", "freeze", "lora", "image_size"))
    },
    defaults={
        # The raw gradient ranks rows badly, so Z needs an adaptive optimizer as Y does.
        "optimizer": {"lower": "rmsprop", "auxiliary": "rmsprop"},
        # Decay would pull the weights to zero, and not to where they started.
        "weight_decay": 0,
        "clip": 1,
    },
    suited=_suited,
    warmup_share=0.05,
    own_inputs=True,
    admit=check_served,
    pin=f"{__package__}.hub:pin",
    imports=200 * 2**20,
    loads_in_bf16=True,
    fit=_fit,
)
