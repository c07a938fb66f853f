"""Applies a finished job's model to new rows."""

from bros_core._predicting.files import require_classifier
from bros_core._predicting.prediction import Prediction, predict
