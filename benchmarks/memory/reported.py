"""A job's `peak_memory_bytes` beside its training process, watched from outside."""

import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil

from benchmarks.figures import record
from benchmarks.harness import finish, upload_arrays
from benchmarks.memory.workloads import (
    BROS,
    MODELS,
    TEXTBOOK,
    VARIANTS,
    random_images,
)
from bros_client._http import Client
from bros_client._transport import Json
from bros_server._temporary import temporary_server


def _watch(client: Client, job: Json) -> tuple[Json, int]:
    """The result, and the largest resident size seen in any of the server's processes."""
    peaks: dict[int, int] = defaultdict(int)
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(finish, client, job)
        while not result.done():
            processes = psutil.Process().children(recursive=True)
            for _ in range(50):
                for process in processes:
                    with suppress(psutil.NoSuchProcess):
                        peaks[process.pid] = max(peaks[process.pid], process.memory_info().rss)
                time.sleep(0.002)
    return result.result(), max(peaks.values())


def reported() -> dict[str, bool]:
    rows, targets = [], {}
    with temporary_server() as client:
        dataset = upload_arrays(client, train=random_images(64), validation=random_images(64))
        spec = MODELS["vit"] | {"dataset": {"id": dataset}, "batch_size": 32, "steps": 2}
        for name in (TEXTBOOK, BROS):
            result, seen = _watch(client, client.submit(spec | VARIANTS[name]))
            told = result["peak_memory_bytes"]
            rows.append([name, told // 2**20 - seen // 2**20])
            targets[f"{name}: {told >> 20} MiB, within 10% of {seen >> 20}"] = (
                abs(told / seen - 1) <= 0.1
            )
    # The peaks themselves are recorded by `estimates`.
    record("memory/reported", ["Variant", "Reported less polled, MiB"], rows)
    return targets
