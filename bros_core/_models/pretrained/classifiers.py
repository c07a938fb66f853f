"""Pretrained image models and text encoders, each with a new head for the job's classes.

An image model that is asked for no outputs has no head, and gives what one would read.
"""

import inspect
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import torch
import transformers
from safetensors.torch import load_file
from torch import Tensor, nn
from torch.nn import functional

from bros_core._data import text_of
from bros_core._engine import even_micro_batch
from bros_core._errors import SpecError
from bros_core._models.pretrained.base import Pretrained
from bros_core._training import SHAPES_ONLY

_PREPROCESSOR = "preprocessor_config.json"
_BASE = "base.json"
_NOT_A_TOKEN = -1


def _with_new_head(model: Pretrained, kind: Any, config: Any, outputs: int) -> Any:
    config.num_labels, config.problem_type = outputs or 2, "single_label_classification"
    module = model.load_weights(kind, config)
    model.require_body(module)
    name, head = [each for each in module.named_modules() if isinstance(each[1], nn.Linear)][-1]
    # A head of the same size was for other classes all the same.
    nn.init.normal_(head.weight, std=1e-3)
    model.fresh.add(f"{name}.weight")
    if not outputs:
        module.set_submodule(name, nn.Identity())
    return module


class _Classifier(Pretrained):
    kind: Any
    """The class in transformers that loads it."""

    def export(self, classes: Sequence[str] = ()) -> Callable[[Path], None]:
        export = super().export(classes)

        def write(folder: Path) -> None:
            export(folder)
            if self.spec.lora:
                (folder / _BASE).write_text(json.dumps({"revision": self.revision()}))

        return write

    def restore(self, folder: Path) -> list[str]:
        """Take what `export` wrote: adapters for this model, or all its weights. May warn."""
        if not (folder / _BASE).exists():
            # Loading gave it a new head.
            self.module = self._tuned().eval()
            return []
        import peft

        peft.PeftModel.from_pretrained(self.module, folder, torch_device="cpu").eval()
        if (used := json.loads((folder / _BASE).read_bytes())["revision"]) == self.revision():
            return []
        return [
            f"The adapters were trained on {self.spec.source}@{used}, and the one here is "
            f"{self.revision()}. Unless that is a copy of it, the predictions are wrong."
        ]

    def _tuned(self) -> Any:
        return self.load_weights(self.kind, self.module.config)


class TextClassifier(_Classifier):
    kind = transformers.AutoModelForSequenceClassification
    tokenizer: Any

    def load(self, outputs: int) -> nn.Module:
        self.tokenizer = tokenizer = self.load_tokenizer(config := self.config())
        tokenizer.pad_token = tokenizer.pad_token or tokenizer.eos_token
        config.pad_token_id = tokenizer.pad_token_id
        module: nn.Module = _with_new_head(self, self.kind, config, outputs)
        return module

    def encode(self, inputs: Tensor) -> Tensor:
        texts = [text_of(row) for row in inputs.cpu().numpy()]
        rows = self.tokenizer(texts, truncation=True, max_length=self.longest)["input_ids"]
        rows = [row or [self.tokenizer.pad_token_id] for row in rows]
        self._tokens = max(map(len, rows))
        padded = [row + [_NOT_A_TOKEN] * (self._tokens - len(row)) for row in rows]
        return torch.tensor(padded, device=inputs.device)

    def micro_batch_size(self, batch_size: int) -> int:
        width = self.module.get_input_embeddings().embedding_dim
        return even_micro_batch(batch_size, self._tokens * width)

    def body(self, inputs: Tensor) -> Tensor:
        real = inputs != _NOT_A_TOKEN
        tokens = inputs.where(real, self.tokenizer.pad_token_id)
        logits: Tensor = self.module(input_ids=tokens, attention_mask=real.long()).logits
        return logits


class _Images(_Classifier):
    side: int
    mean: Sequence[float]
    deviation: Sequence[float]

    def encode(self, inputs: Tensor) -> Tensor:
        colours = inputs[:, :3] if inputs.shape[1] >= 3 else inputs[:, :1]
        if len(self.mean) == 1:
            colours = colours.mean(1, keepdim=True)
        if colours.shape[2:] != (self.side, self.side):
            colours = functional.interpolate(colours, self.side, mode="bicubic", antialias=True)
        mean, deviation = (inputs.new_tensor(v).view(-1, 1, 1) for v in (self.mean, self.deviation))
        return (colours.clamp(0, 1) - mean) / deviation

    def micro_batch_size(self, batch_size: int) -> int:
        return even_micro_batch(batch_size, 3 * self.side**2)


class ImageClassifier(_Images):
    kind = transformers.AutoModelForImageClassification

    def load(self, outputs: int) -> nn.Module:
        module: nn.Module = _with_new_head(self, self.kind, config := self.config(), outputs)
        file = self.folder / _PREPROCESSOR
        own = json.loads(file.read_bytes()) if file.exists() else {}
        size = own.get("crop_size") or own.get("size") or getattr(config, "image_size", 224)
        self.side = self.spec.image_size or (min(size.values()) if isinstance(size, dict) else size)
        self.mean, self.deviation = (
            own.get("image_mean", [0.5] * 3),
            own.get("image_std", [0.5] * 3),
        )
        if not own.get("do_normalize", True):
            self.mean, self.deviation = [0] * len(self.mean), [1] * len(self.mean)
        takes = inspect.signature(module.forward).parameters.keys() & {"interpolate_pos_encoding"}
        self._options = dict.fromkeys(takes if self.spec.image_size else (), True)
        return module

    def body(self, inputs: Tensor) -> Tensor:
        logits: Tensor = self.module(pixel_values=inputs, **self._options).logits
        return logits

    def write(self, folder: Path, classes: Sequence[str], *, weights: bool) -> None:
        super().write(folder, classes, weights=weights)
        # The whole image, at the size that it was tuned on.
        used = {
            "image_processor_type": "ViTImageProcessor",
            "size": {"height": self.side, "width": self.side},
            "resample": 3,
            "image_mean": self.mean,
            "image_std": self.deviation,
        }
        (folder / _PREPROCESSOR).write_text(json.dumps(used, indent=2))


class TimmClassifier(_Images):
    def load(self, outputs: int) -> nn.Module:
        try:
            import timm
        except (ImportError, RuntimeError) as error:
            raise SpecError(
                "model.source",
                f"'{self.spec.source}' needs timm, and a torchvision that suits torch "
                f"({error}). Run: pip install '.[timm]'",
            ) from error
        own = json.loads((self.folder / "config.json").read_bytes())["pretrained_cfg"]
        self.side = self.spec.image_size or own["input_size"][-1]
        self.mean, self.deviation = own["mean"], own["std"]
        self._arguments = {"img_size": self.side} if own.get("fixed_input_size") else {}
        name, weights = f"local-dir:{self.folder}", not SHAPES_ONLY.get()
        module: Any = timm.create_model(name, pretrained=weights, **self._arguments)
        module.reset_classifier(outputs)
        head = set(map(id, module.get_classifier().parameters()))
        self.fresh = {name for name, p in module.named_parameters() if id(p) in head}
        return module  # type: ignore[no-any-return]

    def _tuned(self) -> Any:
        self.module.load_state_dict(load_file(self.folder / "model.safetensors"))
        return self.module

    def body(self, inputs: Tensor) -> Tensor:
        logits: Tensor = self.module(inputs)
        return logits

    def write(self, folder: Path, classes: Sequence[str], *, weights: bool) -> None:
        from timm.models import save_for_hf

        if weights:
            size = {"input_size": (len(self.mean), self.side, self.side), "crop_pct": 1.0}
            self.module.pretrained_cfg |= size | {
                "crop_mode": "squash",
                "num_classes": len(classes),
            }
            labels = {"label_names": list(classes)}
            save_for_hf(self.module, folder, labels, self._arguments, safe_serialization=True)
