"""Safetensors files that appear whole or not at all, and pass through memory a tensor at a time.

The library's writer wants all tensors on the host at once, and refuses those that share memory.
"""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from safetensors import safe_open
from torch import Tensor

_TYPES = {
    **{torch.float64: "F64", torch.float32: "F32", torch.float16: "F16", torch.bfloat16: "BF16"},
    **{torch.int64: "I64", torch.int32: "I32", torch.int16: "I16", torch.int8: "I8"},
    **{torch.uint64: "U64", torch.uint32: "U32", torch.uint16: "U16", torch.uint8: "U8"},
    **{torch.bool: "BOOL", torch.complex64: "C64"},
    **{torch.float8_e4m3fn: "F8_E4M3", torch.float8_e5m2: "F8_E5M2"},
}
_MAPPED_BYTES = 2**26


def write_tensors(tensors: Mapping[str, Tensor], metadata: dict[str, str], path: Path) -> None:
    """Raises `OSError` if the file cannot be written."""
    # With the widest types first, every tensor is aligned.
    ordered = sorted(tensors.items(), key=lambda item: (-item[1].element_size(), item[0]))
    header: dict[str, Any] = {"__metadata__": metadata}
    end = 0
    for name, tensor in ordered:
        span = [end, end := end + tensor.nbytes]
        kind = _TYPES[tensor.detach().dtype]
        header[name] = {"dtype": kind, "shape": list(tensor.shape), "data_offsets": span}
    text = json.dumps(header, separators=(",", ":")).encode()
    text += b" " * (-len(text) % 8)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(len(text).to_bytes(8, "little") + text)
            for _, tensor in ordered:
                flat = torch.empty(tensor.shape, dtype=tensor.detach().dtype).copy_(tensor.detach())
                file.write(flat.view(-1).view(torch.uint8).numpy().data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


class TensorReader:
    """The pages that were read count as resident while they are mapped, so it maps anew."""

    def __init__(self, path: Path) -> None:
        self._path, self._read = path, 0
        self._file: Any = safe_open(path, "pt")

    def metadata(self) -> dict[str, str]:
        return self._file.metadata() or {}

    def tensor(self, name: str) -> Tensor:
        if self._read > _MAPPED_BYTES:
            self._file, self._read = safe_open(self._path, "pt"), 0
        tensor: Tensor = self._file.get_tensor(name)
        self._read += tensor.nbytes
        return tensor
