"""Takes a task's models through the recursion, with reports and checkpoints."""

from bros_core._training.artifacts import write_artifacts
from bros_core._training.checkpoints import Checkpoints, StoppedError
from bros_core._training.checkpoints import as_it_began, changed_fields
from bros_core._training.devices import choose_device, gpu_trouble, usable_device
from bros_core._training.memory import PeakMemory
from bros_core._training.pretrained_lm import PretrainedLM, RowModel
from bros_core._training.tokens import IGNORED, Change, Tokens, change_warnings, count_cut, fitted
from bros_core._training.task import SHAPES_ONLY, Outcome, Saved, Table, build_model, build_task
from bros_core._training.task import BF16_STORAGE, VERSION, Task, without_weights
from bros_core._training.trainer import Metrics, Trainer, finite
from bros_core._training.tensor_files import TensorReader
from bros_core._training.convergence import loss_warnings
