"""The model's part of a spec."""

from functools import partial
from math import ceil
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from bros_core._spec import installed
from bros_core._spec.fields import Fraction, Integer, Section, invalid

# A model takes exactly the sizes that its presets name.
_PRESETS: dict[str, dict[str, dict[str, float]]] = {
    "logistic": {"small": {}},
    "mlp": {"small": {"width": 256, "depth": 2}},
    "vit": {
        "small": {"width": 64, "depth": 2, "heads": 2, "patch_size": 8, "dropout": 0.0},
        "paper": {"width": 256, "depth": 8, "heads": 4, "patch_size": 4, "dropout": 0.0},
    },
    "gpt": {
        "small": {"width": 96, "depth": 2, "heads": 2, "sequence_length": 64, "dropout": 0.0},
        "paper": {
            "width": 1024,
            "depth": 16,
            "heads": 16,
            "mlp_width": 4096,
            "sequence_length": 256,
            "dropout": 0.0,
        },
    },
    "resnet18": {
        "small": {"width": 16, "stem_stride": 2},
        "paper": {"width": 64, "stem_stride": 1},
    },
}
_MLP_RATIOS = {"vit": 4, "gpt": 8 / 3}

ModelName = Annotated[
    str, BeforeValidator(partial(installed.known_name, installed.MODELS, _PRESETS))
]


class ModelSpec(Section):
    name: ModelName = Field(examples=list(_PRESETS))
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
    options: installed.PluginOptions | None = None
    """For a plug-in's model."""

    @model_validator(mode="after")
    def _fill_sizes(self) -> Self:
        presets = _PRESETS.get(self.name) or {"small": self._plugin_sizes()}
        if self.preset not in presets:
            raise invalid("preset", f"{self.name} has only the preset 'small'")
        sizes: dict[str, Any] = dict(presets[self.preset])
        if self.name in _MLP_RATIOS:
            width = self.width or sizes["width"]
            # Matrix products are faster on aligned rows.
            sizes.setdefault("mlp_width", 16 * ceil(_MLP_RATIOS[self.name] * width / 16))
        for field, value in self:
            if field in sizes and value is None:
                object.__setattr__(self, field, sizes[field])
            elif value is not None and field not in (*sizes, "name", "preset"):
                raise invalid(field, f"{self.name} has no {field}")
        # Rotary positions turn pairs of a head's features.
        multiple = (self.heads or 1) * (2 if self.name == "gpt" else 1)
        if self.width and self.width % multiple:
            raise invalid("width", f"With {self.heads} heads it must be a multiple of {multiple}")
        return self

    def _plugin_sizes(self) -> dict[str, Any]:
        plugin = installed.model_plugin(self.name)
        assert plugin is not None
        options = installed.filled_options(plugin.options, self.options, "options")
        object.__setattr__(self, "options", options)
        return {"options": options, "sequence_length": _PRESETS["gpt"]["small"]["sequence_length"]}

    def size(self, field: str) -> int:
        """A size that this model takes, and so has."""
        return int(getattr(self, field))
