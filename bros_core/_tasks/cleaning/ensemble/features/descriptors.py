"""Features of texts and images that need no pretrained model."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

_HASHES, _LONGEST = 2048, 2000
_SIDE, _CELLS, _DIRECTIONS = 32, (4, 8), 8
# Edges that are fainter than this are rounding errors.
_FAINT = 0.1


def letter_counts(texts: Sequence[str]) -> Tensor:
    """Of runs of 3 to 5 letters within words, hashed."""
    from sklearn.feature_extraction.text import HashingVectorizer

    hasher = HashingVectorizer(analyzer="char_wb", ngram_range=(3, 5), n_features=_HASHES)
    return torch.tensor(hasher.transform(text[:_LONGEST] for text in texts).toarray()).float()


def edges_and_colours(pixels: Tensor) -> Tensor:
    """How much edge of each direction lies in each part of an image, and a thumbnail of it."""
    pixels = functional.interpolate(pixels, _SIDE, mode="bilinear", antialias=True)
    down, across = torch.gradient(pixels[:, :3].mean(1, keepdim=True), dim=(2, 3))
    angles = torch.arange(_DIRECTIONS).view(-1, 1, 1) * (2 * torch.pi / _DIRECTIONS)
    edges = down.hypot(across) * (down.atan2(across) - angles).cos().relu() ** 4
    parts = [functional.adaptive_avg_pool2d(edges, cells).sqrt() for cells in _CELLS]
    parts.append(functional.adaptive_avg_pool2d(pixels, 8))
    scaled = [functional.normalize(part.flatten(1), eps=_FAINT) / 3**0.5 for part in parts]
    # Scaling has taken the brightness out.
    return torch.cat([*scaled, pixels.mean((1, 2, 3))[:, None]], 1)
