"""When a job is an ensemble, its defaults and limits, and the memory that it takes. No torch."""

from math import prod

from bros_core._data import DatasetSummary, has_text, is_image
from bros_core._definitions import Extras, Fields
from bros_core._errors import SpecError
from bros_core._spec import Job, split_sizes
from bros_core._tasks.cleaning.ensemble.features.encoder_choice import image_encoder
from bros_core._tasks.cleaning.ensemble.section import (
    FOLDS,
    MOST_CLASSES,
    MOST_FEATURES,
    Blend,
    is_table,
)
from bros_core._tasks.cleaning.forest_sizing import forest_bytes

_MIB = 2**20
_BATCH, _LARGEST_BATCH, _LEAST_ROWS = 512, 2048, 2

DEFAULTS: Fields = {
    "steps": 120,
    "batch_size": _BATCH,
    # Projecting a lone linear layer would add noise and save nothing.
    "rank_ratio": 1,
    # The features are scaled to one curvature, so the same long steps suit any data.
    "stepsizes": {"lower": 5, "auxiliary": 3, "upper": 0.05, "average": 0.3},
    "optimizer": {"lower": "momentum", "auxiliary": "momentum", "momentum": 0.8},
    "upper_step": "adam",
    # Each member chooses its own penalty.
    "weight_decay": 0,
    "damping": 0.02,
    "clip": None,
}


def suggest(summary: DatasetSummary) -> Fields | None:
    if len(summary.classes) > MOST_CLASSES:
        return None
    batch = min(_LARGEST_BATCH, summary.rows["train"] // 8)
    return {"blend": {}} | ({"batch_size": batch} if batch > _BATCH else {})


def check(ensemble: Blend, spec: Job, summary: DatasetSummary) -> None:
    if (classes := len(summary.classes)) > MOST_CLASSES:
        raise SpecError("blend", f"It takes up to {MOST_CLASSES:,} classes, and not {classes:,}")
    if split_sizes(spec, summary.rows).train < _LEAST_ROWS:
        raise SpecError("blend", f"It needs at least {_LEAST_ROWS} training rows")
    if ensemble.encoder and not (has_text(summary.columns) or is_image(summary.feature_shape)):
        raise SpecError("blend.encoder", "The data has no texts or images to embed")
    if ensemble.encoder and not ensemble.encoder.source:
        raise SpecError("blend.encoder.source", "Name the encoder")


def extras(ensemble: Blend, spec: Job, summary: DatasetSummary) -> Extras:
    shape, classes, sizes = (
        summary.feature_shape,
        len(summary.classes),
        split_sizes(spec, summary.rows),
    )
    rows = min(sizes.train, ensemble.rows) + sizes.validation
    encoded = (
        ensemble.encoder or has_text(summary.columns) or (is_image(shape) and image_encoder(shape))
    )
    inputs = prod(shape) * is_table(shape, summary.columns) + 768 * bool(encoded)
    # The features, twice while they are joined. For each fold, the evidence and soft labels.
    state = 4 * rows * (2 * MOST_FEATURES + 2 * inputs + 8 * FOLDS * classes)
    basis = 100 * _MIB + 4 * min(rows, 8000) * 5000
    trees = ensemble.trees_for(shape, summary.columns, classes)
    forests = forest_bytes(round(1.6 * FOLDS * trees), spec, summary) if trees else 0
    return Extras(state + basis + forests, (550 if encoded else 140) * _MIB)
