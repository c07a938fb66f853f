"""What a training process uses. It imports torch."""

from bros_core._running import execute
from bros_core._training import Checkpoints, StoppedError
