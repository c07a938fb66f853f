"""The models and variants that are measured, on random data: it only has to be learnable."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bros_core import JobSpec, from_arrays
from bros_core._data import Dataset, TextData

Spec = dict[str, Any]

# As in the paper, Y steps from a sketch, unless a variant says otherwise.
_SKETCHED = {"hvp": "exact", "optimizer": {"in_backward": False}, "probe_share": 1}
IN_BACKWARD = {"optimizer": {"in_backward": True}, "probe_share": 0.25}
_TEXT = {"task": "data_mixture", "dataset": {"id": "random"}, "batch_size": 4} | _SKETCHED
MODELS: dict[str, Spec] = {
    "gpt": _TEXT | {"model": {"width": 512, "depth": 8, "heads": 8, "sequence_length": 256}},
    "vit": {
        "task": "sample_reweighting",
        "dataset": {"id": "random"},
        "model": {"preset": "paper"},
        "batch_size": 128,
        **_SKETCHED,
    },
    "280m": _TEXT | {"model": {"preset": "paper"}},
}
MODELS["llama"] = MODELS["gpt"] | {"llama": True}

# A variant's name is the label of its rows in the docs.
TEXTBOOK, MA_SOBA, BROS = "`ma_soba`, `recompute: false`", "`ma_soba`", "`bros`"
BROS_DIFFERENCES = "`bros`, finite differences"
ONE_SIDED_DIFFERENCES = "`one_sided`, finite differences"
ORDINARY, NEUMANN = "Ordinary training", "Betty, one Neumann term"
_DIFFERENCES = {"hvp": "finite_difference"}
VARIANTS: dict[str, Spec] = {
    TEXTBOOK: {"solver": "ma_soba", "recompute": False},
    MA_SOBA: {"solver": "ma_soba"},
    "`ma_soba`, finite differences": {"solver": "ma_soba"} | _DIFFERENCES,
    BROS: {"solver": "bros"},
    BROS_DIFFERENCES: {"solver": "bros"} | _DIFFERENCES,
    "`one_sided`": {"solver": "one_sided"},
    ONE_SIDED_DIFFERENCES: {"solver": "one_sided"} | _DIFFERENCES,
    ORDINARY: {"solver": "none", "recompute": False},
}
WITH_WHOLE_GRADIENT = {
    f"{name}, in backward": VARIANTS[name] | IN_BACKWARD for name in (BROS, BROS_DIFFERENCES)
}
LEANEST = {
    f"{name}, `keep_activations: 0`": VARIANTS[name] | {"keep_activations": 0}
    for name in (MA_SOBA, BROS)
}
PLAIN: dict[str, Spec] = {"MA-SOBA in plain PyTorch": {"baseline": "plain", "recompute": False}}
BETTY: dict[str, Spec] = {
    NEUMANN: {"baseline": "neumann", "recompute": False},
    "Betty, `darts` finite differences": {"baseline": "darts", "recompute": False},
}


def random_data(spec: JobSpec) -> Dataset:
    rng = np.random.default_rng(0)
    if spec.mixture:
        # With nothing to learn there is no gradient, and a job would give up finite differences.
        text = {name: (rng.zipf(1.5, 20_000) % 256).astype(np.uint8) for name in "abcd"}
        return TextData(tuple(text), 256, text)
    return from_arrays(random_images(512), random_images(512))


def random_images(count: int) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    pixels = np.random.default_rng(0).integers(256, size=(count, 32, 32, 3), dtype=np.uint8)
    return pixels, np.arange(count) % 100
