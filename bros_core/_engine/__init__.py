"""Sketched gradients and Hessian-vector products of a model, without any full-size gradient.

Weights keep PyTorch's layout, so the paper's m×n block is an (n, m, ...) tensor whose
axis 1 is projected: a linear layer's inputs, a convolution's input channels, an
embedding's hidden side.

The `Oracle` answers a solver's questions with `hvp`, whose passes go through the `runner`. That
runs one segment of `checkpointing` at a time, with its layers replaced by those of `projection`.
"""

from bros_core._engine.tracing import Block, Trace, trace
from bros_core._engine.hvp.forward_pass import Query
from bros_core._engine.bf16_storage import store_in_bf16, store_in_float32
from bros_core._engine.hvp.finite_differences import FiniteDifferences
from bros_core._engine.hvp.comparison import TOLERABLE, SecondDerivativeCheck, is_check_due
from bros_core._engine.hvp.decisions import Decisions
from bros_core._engine.random_tensors import fill_normal, fill_signs
from bros_core._engine.fused.swiglu import swiglu
from bros_core._engine.fused.rms_norm import rms_norm
from bros_core._engine.overrides import full_precision
from bros_core._engine.projection.layers import CHANNELS_LAST_WIDTH
from bros_core._engine.micro_batches import MicroBatch, Loss, Segment, is_foreign
from bros_core._engine.norms import total_norm, upcast
from bros_core._engine.oracle import Oracle
from bros_core._engine.point import Point, shifted
from bros_core._engine.projection.projectors import (
    IDENTITY,
    SAMPLERS,
    Dense,
    Factored,
    Projector,
    Reversed,
    Shuffled,
)
from bros_core._engine.checkpointing.replay import (
    Buffer,
    BufferWatch,
    RandomState,
    evaluating,
    preserved_randomness,
)
from bros_core._engine.checkpointing.replay import preserved_buffers, replaying, seeded
from bros_core._engine.checkpointing.model import SegmentedModel, even_micro_batch
from bros_core._engine.runner import Network, PerBlock
from bros_core._engine.checkpointing.partition import find_segments, repeated_layers, why_unfaithful
from bros_core._engine.torch_compat import has_post_accumulate_hooks
from bros_core._engine.torch_compat import ITEM, TorchDispatchMode, abort_process_group
from bros_core._engine.torch_compat import has_fast_bf16, is_zero_tensor, mutates_arguments
from bros_core._engine.torch_compat import sequence_number, tree_leaves, tree_map_only, view_base
from bros_core._engine.whole_gradients import gradient_bytes, holds_gradient, in_backward
from bros_core._engine.hvp.backward_pass import Evaluation, OnGradient, Shared
