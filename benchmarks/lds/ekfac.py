"""The baseline: kronfluence's EK-FAC, with the true Fisher matrix, on the model's linear layers."""

import logging
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.utils.data import TensorDataset

from benchmarks.lds.case import IGNORED, Batch, Case, joined
from benchmarks.lds.measure import Measured, Meter

# Its own settings for a model that is hard to fit. Its bf16 is left out, as a CPU may emulate that.
_PARTITIONS = 4
_SAVING_FACTORS = {
    "covariance_module_partitions": _PARTITIONS,
    "lambda_module_partitions": _PARTITIONS,
    "use_iterative_lambda_aggregation": True,
    "offload_activations_to_cpu": True,
}
_SAVING_SCORES = {"module_partitions": _PARTITIONS, "offload_activations_to_cpu": True}
_LARGE = 10**7


def ekfac(case: Case, saved: Path) -> Measured:
    from kronfluence import Analyzer, FactorArguments, ScoreArguments, prepare_model

    meter, model = Meter(), case.load(saved)
    large = sum(weight.numel() for weight in model.parameters()) > _LARGE
    task = _task(case, _linear_layers(model))
    rows, size = TensorDataset(*case.train_set), case.batch_size
    torch.manual_seed(0)
    warnings.filterwarnings("ignore", category=FutureWarning, module="kronfluence")
    with tempfile.TemporaryDirectory() as folder:
        quiet = {"cpu": True, "disable_tqdm": True, "log_level": logging.ERROR}
        analyzer = Analyzer("lds", prepare_model(model, task), task, output_dir=folder, **quiet)
        factors = FactorArguments(**_SAVING_FACTORS if large else {})
        analyzer.fit_all_factors("ekfac", rows, size, factor_args=factors)
        fitted, settings = meter.seconds(), ScoreArguments(**_SAVING_SCORES if large else {})

        def gradients(targets: list[Batch], damping: float | None) -> list:
            scores = analyzer.compute_pairwise_scores(
                name := f"scores-{len(targets)}-{damping}",
                "ekfac",
                TensorDataset(*joined(targets)),
                rows,
                per_device_query_batch_size=16,
                per_device_train_batch_size=size,
                score_args=replace(settings, damping_factor=damping),
            ) or analyzer.load_pairwise_scores(name)
            each = scores["all_modules"].view(len(targets), -1, len(rows)).sum(1)
            owned = torch.zeros(len(targets), case.weights).index_add(
                1, case.train_set.owners, each
            )
            return (-owned).tolist()

        first, *others = case.dampings
        gradients(case.targets[:1], first)
        meter.leave_out(meter.mark() - fitted)
        found = [gradients(case.targets, first)]
        meter.mark()
        return meter.result(found + [gradients(case.targets, damping) for damping in others])


def _linear_layers(model: nn.Module) -> list[str]:
    """GPT-2's become `nn.Linear`. Its head is left out: a covariance of it would take 10 GB."""
    for name, layer in list(model.named_modules()):
        if type(layer).__name__ == "Conv1D":
            linear = nn.Linear(*layer.weight.shape, device="meta")
            linear.weight, linear.bias = nn.Parameter(layer.weight.detach().T), layer.bias
            model.set_submodule(name, linear)
    layers = (name for name, layer in model.named_modules() if isinstance(layer, nn.Linear))
    return [name for name in layers if name != "lm_head"]


def _task(case: Case, layers: list[str]) -> object:
    from kronfluence import Task

    class Losses(Task):
        def compute_train_loss(self, batch: list, model: nn.Module, sample: bool = False) -> Tensor:
            return case.losses(model, Batch(*batch), sample=sample).sum()

        def compute_measurement(self, batch: list, model: nn.Module) -> Tensor:
            return self.compute_train_loss(batch, model)

        def get_influence_tracked_modules(self) -> list[str]:
            return layers

        def get_attention_mask(self, batch: list) -> Tensor | None:
            """Padding is what follows the last label."""
            if (labels := Batch(*batch).labels).ndim == 1:
                return None
            return ((labels != IGNORED).flip(1).cumsum(1).flip(1) > 0).long()

    return Losses()
