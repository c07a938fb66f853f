"""What a training process and `bros doctor` use. It imports torch."""

from bros_core._checkup import checks
from bros_core._running import execute
from bros_core._training import Checkpoints, StoppedError
