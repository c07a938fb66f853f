"""Builds the kind of pretrained model that a task's data calls for."""

import json

import torch
from safetensors import SafetensorError

from bros_core._engine import SegmentedModel
from bros_core._errors import BrosError, SpecError
from bros_core._models.pretrained.base import Pretrained
from bros_core._models.pretrained.classifiers import ImageClassifier, TextClassifier, TimmClassifier
from bros_core._models.pretrained.embedder import Embedder
from bros_core._models.pretrained.features import head_only
from bros_core._models.pretrained.hub import fetch, is_adapter
from bros_core._models.pretrained.language import Language
from bros_core._models.pretrained.tuned import TunedAdapter, TunedWhole
from bros_core._spec import ModelSpec
from bros_core._training import SHAPES_ONLY


def build(spec: ModelSpec, shape: tuple[int, ...], outputs: int) -> SegmentedModel:
    """With no `outputs` it embeds images, or texts if it has no `shape`, or else writes text."""
    try:
        folder = fetch(spec, weights=not SHAPES_ONLY.get())
    except SpecError as error:
        raise SpecError(f"model.{error.field}", error.reason) from error
    kind: type[Pretrained]
    try:
        writes = not outputs and len(shape) == 1
        if is_adapter(folder):
            if not writes:
                raise ValueError("it is an adapter. Merge it into its base first")
            kind = TunedAdapter
        elif writes and spec.base:
            kind = TunedWhole
        elif not outputs and len(shape) < 2:
            kind = Language if shape else Embedder
        elif len(shape) == 1:
            kind = TextClassifier
        else:
            is_timm = "pretrained_cfg" in json.loads((folder / "config.json").read_bytes())
            kind = TimmClassifier if is_timm else ImageClassifier
        model = kind(spec, folder, outputs)
    except BrosError:
        raise
    except (ValueError, OSError, KeyError, SafetensorError) as error:
        # transformers lists every model that it knows after the first line.
        cause = str(error).replace(str(folder), spec.source or "").strip().partition("\n")[0]
        what = "an image model" if len(shape) > 1 else "a text model"
        reason = (
            f"'{spec.source}' cannot be loaded as {what}, without running its own code: {cause}"
        )
        raise SpecError("model.source", reason) from error
    if spec.freeze != 1 or not outputs or SHAPES_ONLY.get():
        return model
    return head_only(model, torch.ones(1, *shape, dtype=torch.uint8 if len(shape) == 1 else None))
