"""A rank other than 0. It takes its order on standard input, and dies when that closes."""

import json
import os
import signal
import sys
import threading
import time
import traceback
from dataclasses import replace
from pathlib import Path

import torch
from torch import distributed

from bros_core._catalog import JobSpec
from bros_core._data import LabelledData, Reviewed, content_digest, load_dataset, summarize
from bros_core._errors import BrosError
from bros_core._recursion import ProcessGroup
from bros_core._running.launcher import READY, join
from bros_core._training import Checkpoints, PeakMemory, Trainer, build_task

_PATIENCE_SECONDS = 30


def _run_rank() -> None:
    # Rank 0 decides when to stop, and needs the others for the step in hand.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    order = json.loads(sys.stdin.buffer.readline())
    threading.Thread(target=_die_with_rank_0, daemon=True).start()
    answers = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    torch.set_num_threads(order["threads"])
    spec, device = JobSpec.model_validate(order["spec"]), torch.device(order["device"])
    dataset, checkpoints = load_dataset(Path(order["folder"], "dataset")), None
    if isinstance(dataset, LabelledData):
        dataset = replace(dataset, reviewed=tuple(map(Reviewed._make, order["reviewed"])))
    if order["checkpoints"]:
        checkpoints = Checkpoints(Path(order["checkpoints"]), seconds=0)
        checkpoints.open(spec, summarize(dataset), content_digest(dataset))
    os.write(answers, READY)
    group = ProcessGroup(order["rank"], spec.devices)
    join(group, device, order["folder"])
    task = build_task(spec, dataset, device)
    try:
        task.run(Trainer(PeakMemory(device), task.total_steps, None, checkpoints, group))
    except BrosError:
        # Rank 0 has nearly always met the same error. It reports it, and ends this process.
        time.sleep(_PATIENCE_SECONDS)
        raise
    distributed.destroy_process_group()


def _die_with_rank_0() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    # An ordinary exit would wait for NCCL's unfinished sums.
    try:
        _run_rank()
    except Exception:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)
