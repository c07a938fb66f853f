"""The model's part of a spec."""

from math import ceil
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bros_core._fields import Fraction, Integer, Positive, Probability, Section, invalid
from bros_core._spec.installed import PluginOptions, filled_options
from bros_core._spec.registry import MODELS

Word = Annotated[str, Field(min_length=1, max_length=500, pattern=r"^[^\x00-\x1f]+$")]


class Lora(Section):
    """Train small adapters, and leave the model's own weights as they are."""

    rank: Integer = Field(8, ge=1, le=1024)
    alpha: Positive = 16.0
    """The adapters' outputs are scaled by alpha over rank."""
    targets: Annotated[tuple[Word, ...], Field(max_length=64)] = ()
    """The last part of the names of the layers to adapt. By default, all linear and conv layers."""


class ModelSpec(Section):
    name: Annotated[str, MODELS.known] = Field(json_schema_extra=MODELS.listed("examples"))
    """A built-in model, or an installed plug-in's."""
    preset: Literal["small", "paper"] = "small"
    """Gives the sizes that are left out."""
    width: Annotated[Integer, Field(ge=2, le=16384)] | None = None
    depth: Annotated[Integer, Field(ge=1, le=128)] | None = None
    heads: Annotated[Integer, Field(ge=1, le=256)] | None = None
    mlp_width: Annotated[Integer, Field(ge=2, le=65536)] | None = None
    patch_size: Annotated[Integer, Field(ge=2, le=64, multiple_of=2)] | None = None
    stem_stride: Annotated[Integer, Field(ge=1, le=3)] | None = None
    sequence_length: Annotated[Integer, Field(ge=2, le=32768)] | None = None
    dropout: Fraction | None = None
    source: Word | None = None
    """A Hugging Face name, or a folder."""
    revision: Annotated[str, Field(pattern=r"^\w[\w./-]{0,99}$")] | None = None
    """A branch, tag or commit. By default the newest, which the job then keeps to."""
    base: Word | None = None
    """The model that `source` was tuned from. A LoRA adapter knows its own."""
    freeze: Probability | None = None
    """The share of its layers, from the first, that do not train."""
    lora: Lora | None = None
    image_size: Annotated[Integer, Field(ge=8, le=1024)] | None = None
    """The side that images are resized to. By default, the model's own."""
    options: PluginOptions | None = None
    """For a plug-in's model."""

    @model_validator(mode="after")
    def _fill_sizes(self) -> Self:
        model = MODELS[self.name]
        if self.preset not in model.presets:
            raise invalid("preset", f"{self.name} has only the preset 'small'")
        sizes = dict(model.presets[self.preset])
        if model.options:
            sizes["options"] = filled_options(model.options, self.options, "options")
            object.__setattr__(self, "options", sizes["options"])
        if model.mlp_ratio:
            width = self.width or sizes["width"]
            # Matrix products are faster on aligned rows.
            sizes.setdefault("mlp_width", 16 * ceil(model.mlp_ratio * width / 16))
        for field, value in self:
            if field in sizes and value is None:
                object.__setattr__(self, field, sizes[field])
            elif value is not None and field not in (*sizes, "name", "preset"):
                raise invalid(field, f"{self.name} has no {field}")
        if "source" in sizes and not self.source:
            raise invalid("source", "Name the model, such as distilbert/distilgpt2")
        multiple = (self.heads or 1) * model.head_multiple
        if self.width and self.width % multiple:
            raise invalid("width", f"With {self.heads} heads it must be a multiple of {multiple}")
        return self

    def size(self, field: str) -> int:
        """A size that this model takes, and so has."""
        return int(getattr(self, field))
