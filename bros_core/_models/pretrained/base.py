"""What all pretrained models share: loading, choosing what trains, segments and saving."""

import re
import warnings
from abc import abstractmethod
from collections.abc import Callable, Collection, Sequence
from hashlib import blake2b
from pathlib import Path
from typing import Any

import torch
import transformers
from torch import Tensor, nn
from transformers.pytorch_utils import Conv1D

from bros_core._data import listed
from bros_core._engine import Segment, SegmentedModel, find_segments, repeated_layers, store_in_bf16
from bros_core._errors import SpecError
from bros_core._models.pretrained.definition import ADAPTER_LR_SCALE
from bros_core._models.pretrained.sources import local_folder
from bros_core._spec import Lora, ModelSpec
from bros_core._training import BF16_STORAGE, SHAPES_ONLY, VERSION

# A new head starts from nothing, and needs far longer steps than trained weights can take.
_HEAD_LR_SCALE = 20
_OF_A_HEAD = re.compile(r"pooler|fc_norm|mask_token|num_batches_tracked|^(\w+\.)?layernorm\.")
_OF_A_TOWER = re.compile(r"(^|[._])(vision|visual|audio|image|speech|multi_modal)")
_LOCAL = {"trust_remote_code": False, "local_files_only": True}


class Pretrained(SegmentedModel):
    """It stays in evaluation mode: no dropout, and BatchNorm keeps the statistics it came with."""

    module: Any

    def __init__(self, spec: ModelSpec, folder: Path, outputs: int) -> None:
        super().__init__()
        self.spec, self.folder, self.tokenizer = spec, folder, None
        self.fresh: set[str] = set()
        """The parameters that were not in the files, such as a new head's."""
        self.version, self.warnings = VERSION.get(), list[str]()
        self._segments: list[Segment] = []
        transformers.logging.disable_progress_bar()
        self.module = self.load(outputs).eval()
        towers = spec.freeze and self.tokenizer and self.version > 1
        unused = (n for n, _ in self.module.named_parameters() if towers and _OF_A_TOWER.search(n))
        for name in [*self._first(spec.freeze), *unused] if spec.freeze else ():
            self.module.get_parameter(name).requires_grad_(False)
        if spec.freeze == 1 and outputs:
            for parameter in self.module.parameters():
                parameter.requires_grad_(self.lr_scale(parameter) > 1)
        # Not a submodule, since it holds `module` again.
        self._adapted = [self._add_adapters(spec.lora)] if spec.lora else []

    @abstractmethod
    def load(self, outputs: int) -> nn.Module: ...

    @abstractmethod
    def body(self, inputs: Any) -> Tensor:
        """What the segments compute."""

    def revision(self) -> str:
        """Its commit or, for a folder, a mark that changes when its files do."""
        if not local_folder(self.spec):
            return self.folder.name
        found = [(p.name, p.stat().st_size, p.stat().st_mtime_ns) for p in self.folder.iterdir()]
        return f"local-{blake2b(repr(sorted(found)).encode(), digest_size=6).hexdigest()}"

    def config(self) -> Any:
        return transformers.AutoConfig.from_pretrained(self.folder, **_LOCAL)

    def load_weights(self, kind: Any, config: Any) -> Any:
        dtype = torch.bfloat16 if BF16_STORAGE.get() else torch.float32
        if SHAPES_ONLY.get():
            module = kind.from_config(config, dtype=dtype, trust_remote_code=False)
        else:
            module = self._read_weights(kind, config, dtype)
        if BF16_STORAGE.get():
            store_in_bf16(module, loaded_in_bf16=True)
        return module

    def _read_weights(self, kind: Any, config: Any, dtype: torch.dtype) -> Any:
        level = transformers.logging.get_verbosity()
        # It would report the new head as a fault.
        transformers.logging.set_verbosity_error()
        try:
            module, report = kind.from_pretrained(
                self.folder,
                config=config,
                dtype=dtype,
                use_safetensors=True,
                ignore_mismatched_sizes=True,
                output_loading_info=True,
                **_LOCAL,
            )
        finally:
            transformers.logging.set_verbosity(level)
        self.fresh = {*report["missing_keys"], *(key[0] for key in report["mismatched_keys"])}
        if len(self.fresh) > len(module.state_dict()) / 2:
            raise ValueError("most of its weights are not in its files")
        return module

    def require_weights(self, lacking: Collection[str]) -> None:
        """They would start at random."""
        if lacking:
            raise SpecError(
                "model.source",
                f"The files of '{self.spec.source}' lack {listed(sorted(lacking), 3)}, or have "
                "another shape for them. Save the model again",
            )

    def require_body(self, module: Any) -> None:
        """Only a head and its pooler may be new."""
        inner = "" if module.base_model is module else f"{module.base_model_prefix}."
        own = (name for name in self.fresh if name.startswith(inner))
        self.require_weights([name for name in own if not _OF_A_HEAD.search(name)])

    def tokenizer_folder(self) -> Path:
        return self.folder

    def load_tokenizer(self, config: Any) -> Any:
        folder, tokenizer = self.tokenizer_folder(), None
        try:
            tokenizer = transformers.AutoTokenizer.from_pretrained(folder, **_LOCAL)
        except ValueError:
            if (folder / "tokenizer_config.json").is_file():
                raise
        if tokenizer is None or len(tokenizer) <= len(tokenizer.all_special_ids):
            raise ValueError("it has no tokenizer. Save one in its folder")
        limits = getattr(config, "max_position_embeddings", None), tokenizer.model_max_length
        self.longest = min(filter(None, (self.spec.size("sequence_length"), *limits)))
        return tokenizer

    def prepare(self, inputs: Any) -> None:
        if not self._segments:
            self._segments = find_segments(
                self.module, self.body, inputs[:2], f"'{self.spec.source}'"
            )

    def lr_scale(self, parameter: Tensor) -> float:
        heads = {name.rpartition(".")[0] for name in self.fresh if "." in name}
        new = (p for name in heads for p in self.module.get_submodule(name).parameters())
        if not any(each is parameter for each in new):
            return 1
        return _HEAD_LR_SCALE / (ADAPTER_LR_SCALE if self.spec.lora else 1)

    def segments(self) -> list[Segment]:
        return self._segments

    def forward(self, inputs: Any) -> Tensor:
        return self.body(inputs)

    def split(self, depth: int) -> tuple[list[str], int]:
        return self._first(depth / 4), 0

    def saved(self, keep_vars: bool = False) -> dict[str, Tensor]:
        return dict(self.module.state_dict(keep_vars=keep_vars))

    def state_dict(self, *_: Any, **__: Any) -> Any:
        """Only what trains. The rest can be loaded again."""
        return {name: p.detach() for name, p in self.module.named_parameters() if p.requires_grad}

    def export(self, classes: Sequence[str] = ()) -> Callable[[Path], None]:
        def write(folder: Path) -> None:
            if self._adapted:
                self._adapted[0].save_pretrained(folder, save_embedding_layers=False)
                (folder / "README.md").unlink(missing_ok=True)
            self.write(folder, classes, weights=not self._adapted)

        return write

    def write(self, folder: Path, classes: Sequence[str], *, weights: bool) -> None:
        config = self.module.config
        if classes:
            config.id2label = dict(enumerate(classes))
            config.label2id = {name: number for number, name in enumerate(classes)}
        if weights:
            self.module.save_pretrained(folder)
        if self.tokenizer:
            self.tokenizer.save_pretrained(folder)

    def _first(self, share: float) -> list[str]:
        """The parameters of this share of the layers, and of all that comes before them."""
        found = repeated_layers(self.module)
        # Text never goes through a multimodal model's other towers.
        own_lists = [each for name, each in found.items() if not _OF_A_TOWER.search(name)]
        lists = own_lists if own_lists and self.tokenizer and self.version > 1 else found.values()
        if not (layers := [layer for each in lists for layer in each]):
            raise SpecError(
                "model.source", "It has no list of like layers, so it has no first part"
            )
        count = round(share * len(layers))
        named = list(self.module.named_parameters())
        places = {id(parameter): place for place, (_, parameter) in enumerate(named)}
        own = [places[id(p)] for layer in layers[: count or 1] for p in layer.parameters()]
        return [name for name, _ in named[: max(own) + 1 if count else min(own)]]

    def _add_adapters(self, lora: Lora) -> Any:
        import peft

        heads = sorted({name.partition(".")[0] for name in self.fresh})
        last = getattr(self.module, "get_output_embeddings", lambda: None)()
        layers = [
            name
            for name, layer in self.module.named_modules()
            if isinstance(layer, nn.Linear | nn.Conv2d | Conv1D)
            and getattr(layer, "groups", 1) == 1
            and layer.weight.requires_grad
            and not (layer is last or name.partition(".")[0] in heads)
        ]
        chosen = [n for n in layers if not lora.targets or n.rpartition(".")[2] in lora.targets]
        if not chosen:
            known = listed(sorted({name.rpartition(".")[2] for name in layers})) or "none"
            raise SpecError("model.lora.targets", f"No layer that trains matches. It has {known}")
        config = peft.LoraConfig(
            r=lora.rank, lora_alpha=lora.alpha, target_modules=chosen, modules_to_save=heads or None
        )
        with warnings.catch_warnings(action="ignore"):
            adapted = peft.get_peft_model(self.module, config).eval()
        config.base_model_name_or_path, config.revision = self.spec.source, self.spec.revision
        return adapted
