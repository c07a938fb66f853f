"""What a training process, `bros doctor` and `bros predict` use. It imports torch."""

from bros_core._checkup import checks
from bros_core._predicting import predict, require_classifier
from bros_core._running import execute
from bros_core._training import Checkpoints, StoppedError
