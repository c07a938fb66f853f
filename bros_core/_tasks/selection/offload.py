"""An offloaded copy of a model's weights, which waits in a temporary file and not in memory."""

import io
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from typing import IO

import torch
from torch import Tensor


class OffloadedWeights:
    """It starts with a copy of the weights. The file has no name, so no crash leaves it behind."""

    def __init__(self, weights: Sequence[Tensor]) -> None:
        self._weights = weights
        self.warnings: list[str] = []
        self._file: IO[bytes] = io.BytesIO()
        try:
            self._fill(tempfile.TemporaryFile())  # noqa: SIM115
        except OSError as error:
            self.warnings.append(
                "A second copy of the model stayed in memory, because no temporary file could hold "
                f"it ({error.strerror or error}). Set TMPDIR to a folder with room."
            )
            with suppress(OSError):
                self.close()
            self._fill(io.BytesIO())

    def _fill(self, file: IO[bytes]) -> None:
        self._file = file
        for weight in self._weights:
            file.write(_bytes(weight))
        file.flush()

    def swap(self) -> None:
        """The model takes the offloaded weights, and its own are offloaded."""
        start = 0
        for weight in (each.detach() for each in self._weights):
            self._file.seek(start)
            stored = bytearray(self._file.read(weight.nbytes))
            self._file.seek(start)
            start += self._file.write(_bytes(weight))
            weight.copy_(torch.frombuffer(stored, dtype=weight.dtype).view(weight.shape))

    def close(self) -> None:
        self._file.close()


def _bytes(weight: Tensor) -> memoryview:
    return weight.detach().cpu().contiguous().view(-1).view(torch.uint8).numpy().data
