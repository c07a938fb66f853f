"""Sketched gradients and Hessian products of a model, without any full-size gradient.

Weights keep PyTorch's layout, so the paper's m×n block is an (n, m, ...) tensor whose
axis 1 is projected: a linear layer's inputs, a convolution's input channels, an
embedding's hidden side.
"""

from bros_core._engine.blocks import Block, Survey, survey
from bros_core._engine.boundaries import Query
from bros_core._engine.storage import compact, widen
from bros_core._engine.differences import TOLERABLE, Differences
from bros_core._engine.draws import fill_normal, fill_signs
from bros_core._engine.fused.gating import swiglu
from bros_core._engine.fused.rms import rms_norm
from bros_core._engine.graphs import clock
from bros_core._engine.habits import full_precision
from bros_core._engine.layers import CHANNELS_LAST_WIDTH
from bros_core._engine.loss import Chain, Loss, Stage
from bros_core._engine.norms import total_norm, widened
from bros_core._engine.oracle import Oracle
from bros_core._engine.point import Point, shifted
from bros_core._engine.projectors import IDENTITY, SAMPLERS, Dense, Factored, Projector, Reversed
from bros_core._engine.replay import Buffer, RandomState, evaluating, preserved_randomness
from bros_core._engine.replay import replaying, seeded
from bros_core._engine.staged import StagedModel, even_micro_batch
from bros_core._engine.stages import Network, PerBlock
from bros_core._engine.trial import find_stages, repeated_layers
