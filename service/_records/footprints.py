"""The memory that a job needs, on a CPU and on GPUs."""

from typing import Literal, NamedTuple, Self

FootprintSource = Literal["bound", "estimate", "unknown"]


class Footprint(NamedTuple):
    source: FootprintSource
    cpu_bytes: int = 0
    """Of all its ranks, when it runs on a CPU."""
    gpu_bytes: int = 0
    """Of each GPU."""
    host_bytes: int = 0
    """Of main memory, when it runs on GPUs."""

    @classmethod
    def at_most(cls, size: int) -> Self:
        return cls("bound", size, size, size)

    def shown(self, queue: str) -> int | None:
        return (self.gpu_bytes if queue == "gpu" else self.cpu_bytes) or None

    def main_bytes(self, queue: str, has_gpus: bool) -> int:
        if has_gpus and queue != "cpu":
            return self.host_bytes
        # With no GPU, a job that asks for one fails before it builds anything.
        return 0 if queue == "gpu" else self.cpu_bytes
