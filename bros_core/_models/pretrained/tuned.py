"""A language model that the user has tuned: as a LoRA adapter, or whole beside its base."""

import json
import warnings
from pathlib import Path
from typing import Any

import torch
from safetensors import safe_open

from bros_core._errors import SpecError
from bros_core._models.pretrained.hub import ADAPTER_CONFIG, fetch, is_adapter, weight_files
from bros_core._models.pretrained.language import Language
from bros_core._spec import ModelSpec
from bros_core._training import SHAPES_ONLY, TensorReader

# The factors that LoRA starts at zero.
_ZERO_AT_FIRST = {"lora_B", "lora_embedding_A"}
_REWOUND_AT_ONCE = 2**21


def _base_folder(spec: ModelSpec, source: str, revision: str | None = None) -> Path:
    own = spec.model_copy(update={"source": source, "revision": revision, "base": None})
    try:
        folder = fetch(own, weights=not SHAPES_ONLY.get())
    except SpecError as error:
        whose = "" if spec.base else "Name the adapter's base, as the one that it records fails: "
        raise SpecError("model.base", whose + error.reason) from error
    if is_adapter(folder):
        raise SpecError("model.base", f"'{source}' is an adapter, and not a whole model")
    return folder


class TunedWhole(Language):
    """The base's weights stay in their files, and are read one at a time."""

    def __init__(self, spec: ModelSpec, folder: Path, outputs: int) -> None:
        self._start_folder = _base_folder(spec, spec.base or "")
        super().__init__(spec, folder, outputs)
        self._starts = {} if SHAPES_ONLY.get() else self._find_starts()
        # transformers rearranges some models' weights as it loads them.
        self.can_rewind = len(self._starts) == len(list(self.module.parameters()))

    def _find_starts(self) -> dict[str, tuple[Path, str]]:
        """For each parameter, its file and its name there, which may lack the model's prefix."""
        prefix = f"{self.module.base_model_prefix}."
        stored: dict[str, tuple[Path, str, list[int]]] = {}
        for path in weight_files(self._start_folder):
            with safe_open(path, "pt") as file:
                shapes = {key: file.get_slice(key).get_shape() for key in file.keys()}  # noqa: SIM118
            stored |= {key.removeprefix(prefix): (path, key, shapes[key]) for key in shapes}
        starts: dict[str, tuple[Path, str]] = {}
        seen = set()
        for name, weight in self.module.named_parameters(remove_duplicate=False):
            if id(weight) not in seen and (found := stored.get(name.removeprefix(prefix))):
                if found[2][1:] != list(weight.shape[1:]):
                    starts = {}
                    break
                seen.add(id(weight))
                starts[name] = found[:2]
        if not starts:
            reason = (
                f"'{self.spec.source}' was not tuned from it, since their weights differ in form"
            )
            raise SpecError("model.base", reason)
        return starts

    def tokenizer_folder(self) -> Path:
        """A trainer's checkpoint often has no tokenizer."""
        return (
            self.folder if (self.folder / "tokenizer_config.json").is_file() else self._start_folder
        )

    @torch.no_grad()
    def rewind(self, share: float) -> None:
        for name, (path, key) in self._starts.items():
            weight = torch.atleast_1d(self.module.get_parameter(name).detach())
            size = max(1, _REWOUND_AT_ONCE // weight[0].numel())
            for number, piece in enumerate(weight.split(size)):
                # What was read stays resident for as long as its reader lives.
                start = torch.atleast_1d(TensorReader(path).tensor(key))[number * size :][
                    : len(piece)
                ]
                # Tokens that were added for the tuning have no start.
                piece[: len(start)].lerp_(start.to(weight), share)


class TunedAdapter(Language):
    """Only the adapter's weights train."""

    def __init__(self, spec: ModelSpec, folder: Path, outputs: int) -> None:
        import peft

        settings: dict[str, Any] = json.loads((folder / ADAPTER_CONFIG).read_bytes())
        # With Megatron's settings, peft would import a module that the file names.
        if settings["peft_type"] != "LORA" or settings.get("megatron_config"):
            raise ValueError("it is an adapter of another kind than plain LoRA. Merge it first")
        if spec.lora or spec.freeze:
            raise SpecError("model.source", "It is an adapter, so leave out lora and freeze")
        if not (base := spec.base or settings.get("base_model_name_or_path")):
            raise SpecError("model.base", "The adapter does not record its base, so name that")
        self._adapter_folder = folder
        revision = None if spec.base else settings.get("revision")
        super().__init__(spec, _base_folder(spec, str(base), revision), outputs)
        with warnings.catch_warnings(action="ignore"):
            config = peft.LoraConfig.from_pretrained(str(folder))
            config.inference_mode = False
            adapted = peft.get_peft_model(self.module, config).eval()
        if not SHAPES_ONLY.get():
            stored = peft.load_peft_weights(str(folder), device="cpu")
            try:
                fits = not peft.set_peft_model_state_dict(adapted, stored).unexpected_keys
            except RuntimeError:
                fits = False
            if not fits:
                raise SpecError("model.base", f"The adapter's weights do not fit '{base}'")
        self._adapted = [adapted]
        self.can_rewind = settings.get("init_lora_weights", True) in (True, "gaussian")
        self.find_head()

    def tokenizer_folder(self) -> Path:
        own = (self._adapter_folder / "tokenizer.json").is_file()
        return self._adapter_folder if own else self.folder

    @torch.no_grad()
    def rewind(self, share: float) -> None:
        for name, weight in self.module.named_parameters():
            if _ZERO_AT_FIRST & set(name.split(".")):
                weight.detach().mul_(1 - share)
