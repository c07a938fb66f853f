"""The GPUs that this process has been lent. Needs no torch."""

import os
import re
from itertools import takewhile

_NAME = re.compile(r"\d+|(GPU|MIG)-[\w/-]+")


def visible_gpus() -> list[str] | None:
    """The names in CUDA_VISIBLE_DEVICES, or None if it is not set."""
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is None:
        return None
    # CUDA too ignores all that follows a name it does not know.
    return list(takewhile(_NAME.fullmatch, (name.strip() for name in visible.split(","))))
