"""The further processes of a job on several devices. The process that starts them is rank 0."""

import json
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import torch
from torch import distributed

from bros_core._data import Dataset, save_dataset
from bros_core._engine import abort_process_group
from bros_core._errors import BrosError, RankLostError, SpecError
from bros_core._recursion import SINGLE_PROCESS, ProcessGroup
from bros_core._spec import Job
from bros_core._training import Checkpoints, choose_device

READY = b"ready\n"

Others = Sequence["subprocess.Popen[bytes]"]


@contextmanager
def launch_ranks(
    spec: Job, dataset: Dataset, device: torch.device, checkpoints: Checkpoints | None
) -> Iterator[ProcessGroup]:
    if spec.devices == 1:
        yield SINGLE_PROCESS
        return
    if distributed.is_initialized():
        raise SpecError("devices", "this process is already in a torch.distributed group")
    last = str(_device_of(device, spec.devices - 1))
    choose_device(last)
    # A worker removes the folder of checkpoints even if this process is killed.
    parent = checkpoints.folder if checkpoints else None
    with (
        tempfile.TemporaryDirectory(prefix=".bros-ranks-", dir=parent) as folder,
        ExitStack() as stack,
    ):
        (stored := Path(folder, "dataset")).mkdir()
        save_dataset(dataset, stored)
        threads = max(1, torch.get_num_threads() // spec.devices)
        order = {
            "spec": spec.model_dump(mode="json"),
            "folder": folder,
            "checkpoints": checkpoints and str(checkpoints.folder),
            "threads": threads,
            "reviewed": getattr(dataset, "reviewed", ()),
        }
        others = []
        for rank in range(1, spec.devices):
            others.append(process := _start(stack))
            assert process.stdin is not None
            own = {"rank": rank, "device": str(_device_of(device, rank))}
            process.stdin.write(json.dumps(order | own).encode() + b"\n")
        for rank, process in enumerate(others, 1):
            # Joining the group would wait half an hour for a process that has died.
            if not process.stdout or process.stdout.readline() != READY:
                raise RankLostError(f"Rank {rank} did not start. Its output says why.")
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(threads)
        group = ProcessGroup(0, spec.devices, partial(_require_all, others))
        join(group, device, folder)
        stack.callback(_abandon, others)
        try:
            with watching(others, _abort_nccl):
                yield group
                group.check()
        except Exception as error:
            if isinstance(error, RuntimeError) and not isinstance(error, BrosError):
                _await_exit(others, 0.5)
            group.check()
            raise
        # NCCL needs every rank to do this.
        distributed.destroy_process_group()
        _await_exit(others, 5)


@contextmanager
def watching(others: Others, on_loss: Callable[[], None]) -> Iterator[None]:
    """gloo raises when a rank dies. NCCL would wait out its timeout, and then crash."""
    ended = threading.Event()

    def watch() -> None:
        while not ended.wait(0.5):
            if any(process.poll() for process in others):
                on_loss()
                return

    (thread := threading.Thread(target=watch, daemon=True)).start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def _require_all(others: Others) -> None:
    for rank, process in enumerate(others, 1):
        if status := process.poll():
            raise RankLostError(f"Rank {rank} ended with status {status}.")


def _abort_nccl() -> None:
    """Frees any thread that waits for a sum."""
    if distributed.is_initialized() and distributed.get_backend() == "nccl":
        abort_process_group()


def _abandon(others: Others) -> None:
    # Before the group ends, so that they do not report its loss.
    for process in others:
        process.kill()
    _abort_nccl()
    if distributed.is_initialized():
        distributed.destroy_process_group()


def _await_exit(others: Others, seconds: float) -> None:
    for process in others:
        with suppress(subprocess.TimeoutExpired):
            process.wait(seconds)


def _start(stack: ExitStack) -> "subprocess.Popen[bytes]":
    command = [sys.executable, "-P", "-m", f"{__package__}.rank_process"]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
    stack.enter_context(process)
    stack.callback(process.kill)
    return process


def _device_of(first: torch.device, rank: int) -> torch.device:
    return torch.device("cuda", first.index + rank) if first.type == "cuda" else first


def join(group: ProcessGroup, device: torch.device, folder: str) -> None:
    if device.type == "cuda":
        torch.cuda.set_device(device)
        # Rank 0 aborts the group itself, and NCCL's own watchdog would end the process.
        os.environ.setdefault("TORCH_NCCL_ASYNC_ERROR_HANDLING", "0")
    # All ranks are on this machine, so nothing need listen on its network.
    for name in ("GLOO_SOCKET_IFNAME", "NCCL_SOCKET_IFNAME"):
        os.environ.setdefault(name, "lo0" if sys.platform == "darwin" else "lo")
    distributed.init_process_group(
        "nccl" if device.type == "cuda" else "gloo",
        store=distributed.FileStore(str(Path(folder, "rendezvous")), group.world_size),  # type: ignore[attr-defined]
        rank=group.rank,
        world_size=group.world_size,
    )
