"""An ensemble from its job's file, to predict with. See docs/explanation/ensemble.md."""

from collections.abc import Collection, Mapping
from math import prod

import numpy as np
import torch
from numpy.typing import NDArray
from safetensors.torch import load_file
from torch import Tensor
from torch.nn import functional

from bros_core._data import Split
from bros_core._definitions import SavedJob
from bros_core._errors import BrosError, SpecError
from bros_core._spec import section_of
from bros_core._tasks.cleaning.ensemble.features.basis import Basis
from bros_core._tasks.cleaning.ensemble.features.embedding import Encoder, content_of
from bros_core._tasks.cleaning.ensemble.features.inputs import ENCODER, joined
from bros_core._tasks.cleaning.ensemble.section import Blend, encoder_spec, is_table
from bros_core._tasks.cleaning.forest import tree_votes
from bros_core._tasks.cleaning.scaling import FeatureScaler
from bros_core._tasks.shared.images.scaling import ImageScaler


class SavedEnsemble:
    def __init__(self, job: SavedJob, device: torch.device) -> None:
        self._form, self._tensors = job.form, (tensors := load_file(job.files["model"]))
        self.warnings: list[str] = []
        self._basis = Basis.restored(_under("basis", tensors))
        names = dict.fromkeys(name.partition(".")[0] for name in _under("members", tensors))
        self._members = [_under(f"members.{name}", tensors) for name in names]
        self._used = tensors.get("input.used", torch.zeros(0, dtype=torch.bool))
        has_table = is_table(job.form.shape, job.form.columns)
        if has_table and len(self._used) != prod(job.form.shape):
            raise ValueError("input.used does not suit the data")
        self._scaler = FeatureScaler.restored(tensors) if has_table else None
        embeds = len(self._basis.centre) > self._used.sum()
        self._encoder = self._load_encoder(job, device) if embeds else None
        columns = [column for column in job.form.columns if column.features]
        parts = self._used.split([len(c.features) for c in columns]) if columns else ()
        self.unused: Collection[str] = [
            column.name for column, used in zip(columns, parts, strict=True) if not used.any()
        ]

    def probabilities(self, split: Split, rows: NDArray[np.int64]) -> Tensor:
        content = content_of(self._form, split)
        vectors = joined(self._scaler, self._used, self._encoder, split.x, content, rows)
        features, table = self._basis(vectors), vectors[:, : int(self._used.sum())]
        logits = self._tensors["bias"].double().expand(len(rows), -1)
        for member in self._members:
            if "roots" in member:
                output = (tree_votes(member, table) + member["floor"]).log()
            else:
                output = functional.linear(features, member["weight"], member["bias"])
            logits = logits + member["say"].double() * output.double()
        return logits.softmax(1)

    def _load_encoder(self, job: SavedJob, device: torch.device) -> Encoder:
        if not (name := job.versions.get(ENCODER)):
            raise BrosError(
                "This ensemble was saved by an earlier release, which did not record how it embeds "
                "texts or images. Run the job again."
            )
        form, (source, _, revision) = job.form, name.rpartition("@")
        scaler = ImageScaler.restored(self._tensors, "image") if not form.columns else None
        shape = (form.larger, form.larger, *form.shape[2:]) if form.larger else form.shape
        spec = None
        if source:
            asked = (section_of(job.spec, Blend) or Blend()).encoder
            pinned = {} if revision.startswith("local-") else {"revision": revision}
            spec = (asked or encoder_spec(source)).model_copy(update=pinned)
        try:
            encoder = Encoder(spec, scaler, shape, device, needed=True, version=job.spec.version)
        except SpecError as error:
            raise BrosError(f"The model needs its encoder, {name}. {error.reason}.") from error
        if encoder.name != name:
            self.warnings.append(
                f"The job used the encoder {name}, and the one here is {encoder.name}. Unless "
                "that is a copy of it, the predictions are wrong."
            )
        return encoder


def _under(prefix: str, tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    start = f"{prefix}."
    return {name.removeprefix(start): t for name, t in tensors.items() if name.startswith(start)}
