"""Takes a task's models through the recursion, with reports and checkpoints."""

from bros_core._training.checkpoints import Checkpoints, StoppedError
from bros_core._training.memory import PeakMemory, choose_device
from bros_core._training.task import Outcome, Table, build_model, build_task
from bros_core._training.tensor_files import write_tensors
from bros_core._training.trainer import Metrics, Trainer, finite
