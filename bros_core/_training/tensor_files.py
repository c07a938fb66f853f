"""Writing safetensors files that appear whole or not at all."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from safetensors import SafetensorError
from safetensors.torch import save_file
from torch import Tensor


def write_tensors(tensors: Mapping[str, Tensor], metadata: dict[str, str], path: Path) -> None:
    """Raises `OSError` if the file cannot be written."""
    separate, storages = {}, set()
    for name, tensor in tensors.items():
        # safetensors refuses tensors that share memory, as tied weights do.
        storage = tensor.untyped_storage().data_ptr()
        separate[name] = tensor.to("cpu", copy=storage in storages).contiguous()
        storages.add(storage)
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.touch()
        usual = partial.stat().st_mode
        save_file(separate, partial, metadata)
        # safetensors makes the file private, but the server may run as another user.
        partial.chmod(usual)
        with partial.open("rb") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except SafetensorError as error:
        # safetensors passes the system's error on as text.
        if found := re.search(r"os error (\d+)|code: (\d+)", str(error)):
            number = int(found[1] or found[2])
            raise OSError(number, os.strerror(number)) from error
        raise OSError(str(error)) from error
    finally:
        partial.unlink(missing_ok=True)
