"""What a training process and the commands that load a model use. It imports torch."""

from bros_core._checkup import checks
from bros_core._predicting import predict, require_classifier
from bros_core._running import execute, inspect_rows
from bros_core._training import Checkpoints, StoppedError
