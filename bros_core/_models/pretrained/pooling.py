"""How a text encoder was trained to be used: its pooling, and the prefix of its texts."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

_MODES = {
    "cls_token": "cls",
    "mean_tokens": "mean",
    "mean_sqrt_len_tokens": "mean",
    "max_tokens": "max",
    "weightedmean_tokens": "weightedmean",
    "lasttoken": "lasttoken",
}
# These families say so only in their model cards. Each prefix is the one for comparing like texts.
_PREFIXES = {
    r"(^|[-_])e5-(small|base|large)(?!.*instruct)": "query: ",
    r"nomic-embed|modernbert-embed": "classification: ",
}
_FIRST_TOKEN = r"(^|[-_])bge-"


class Usage(NamedTuple):
    modes: tuple[str, ...] = ("mean",)
    prefix: str = ""

    def pooled(self, states: Tensor, mask: Tensor) -> Tensor:
        """Up to a factor. Any padding is at the end."""
        weights, counts = mask[..., None], mask.sum(1)
        places = torch.arange(1, mask.shape[1] + 1, device=mask.device)[:, None]
        ways = {
            "cls": lambda: states[:, 0],
            "mean": lambda: (states * weights).sum(1) / (counts[:, None] if self.modes[1:] else 1),
            "max": lambda: states.masked_fill(weights == 0, -torch.inf).amax(1),
            "weightedmean": lambda: (states * weights * places).sum(1) / (weights * places).sum(1),
            "lasttoken": lambda: states[torch.arange(len(states)), counts - 1],
        }
        return torch.cat([ways[mode]() for mode in self.modes], 1)


def read_usage(folder: Path, source: str) -> Usage:
    name = Path(source).name.lower()
    modules = _settings(folder / "modules.json", [])
    own = (each["path"] for each in modules if each.get("type", "").endswith(".Pooling"))
    pooling = _settings(folder / Path(next(own, "1_Pooling")).name / "config.json", {})
    named = pooling.get("pooling_mode") or [
        key.removeprefix("pooling_mode_")
        for key, on in pooling.items()
        if key != "include_prompt" and on is True
    ]
    modes = [_MODES.get(mode, mode) for mode in ([named] if isinstance(named, str) else named)]
    if unknown := set(modes) - set(_MODES.values()):
        raise ValueError(f"its pooling {min(unknown)!r} is not known")
    settings = _settings(folder / "config_sentence_transformers.json", {})
    prefix = (settings.get("prompts") or {}).get(settings.get("default_prompt_name"))
    usual = (text for pattern, text in _PREFIXES.items() if re.search(pattern, name))
    by_name = "cls" if re.search(_FIRST_TOKEN, name) else "mean"
    return Usage(tuple(modes or [by_name]), prefix or next(usual, ""))


def _settings(path: Path, empty: Any) -> Any:
    return json.loads(path.read_bytes()) if path.is_file() else empty
