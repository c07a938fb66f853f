"""A job's peak memory on its device."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Literal

import torch


class PeakMemory:
    """The peak since this object was made: of CUDA's allocator, or of the resident process."""

    def __init__(self, device: torch.device) -> None:
        self.device = device
        self._peak = 0
        self.source: Literal["cuda_allocator", "process_rss"]
        if device.type == "cuda":
            self.source = "cuda_allocator"
            torch.cuda.init()
            torch.cuda.reset_peak_memory_stats(device)
        else:
            self.source = "process_rss"
            # Linux can forget an earlier peak, such as that of a previous run in this process.
            with suppress(OSError):
                Path("/proc/self/clear_refs").write_text("5")

    def read(self) -> int:
        if self.source == "cuda_allocator":
            return max(self._peak, torch.cuda.max_memory_allocated(self.device))
        # The kernel counts pages in batches, so a later reading can be slightly lower.
        self._peak = max(self._peak, _resident_peak())
        return self._peak

    def carry_over(self, source: str, peak: int) -> None:
        """Count the peak of an earlier attempt, if it measured the same thing."""
        if source == self.source:
            self._peak = max(self._peak, peak)


def _resident_peak() -> int:
    if sys.platform == "linux":
        # Not getrusage, whose peak a process inherits from the parent that started it.
        status = Path("/proc/self/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # macOS counts in bytes.
