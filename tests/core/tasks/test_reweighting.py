"""Sample reweighting: the augmentations, the loss, early stopping and the answer."""

import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from torch import nn
from torch.nn import functional

from bros_core import JobSpec, run
from bros_core._tasks.reweighting.definition import EarlyStopping
from bros_core._tasks.reweighting.early_stopping import BestCheckpoint
from bros_core._tasks.shared.images.augmentation import augment
from bros_core._tasks.shared.images.scaling import ImageScaler
from bros_core._tasks.shared.images.section import Augmentation
from bros_core._training.task import build_model
from tests.core.jobs import SPECS, images, task_for

OFF = dict.fromkeys(["crop", "flip", "rand_augment", "erasing", "mixup", "cutmix"], 0)
UNSCALED = ImageScaler(0, 1, np.float32(0), np.float32(1))


def augmented(pixels, seed=0, **parts):
    rng = np.random.default_rng(seed)
    inputs, own = augment(pixels.copy(), UNSCALED, Augmentation(**OFF | parts), rng)
    return inputs.permute(0, 2, 3, 1).numpy(), own


@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize("part", [{"crop": 0.2}, {"flip": 1}, {"rand_augment": 2}, {"erasing": 1}])
def test_each_augmentation_changes_images_and_keeps_their_range(part, channels):
    pixels = np.random.default_rng(0).random((40, 8, 10, channels), np.float32)
    assert (augmented(pixels)[0] == pixels).all()
    changed, own = augmented(pixels, **part)
    assert (changed.shape, own) == (pixels.shape, 1)
    assert 0 <= changed.min() <= changed.max() <= 1
    assert (np.abs(changed - pixels).max((1, 2, 3)) > 0.05).mean() > 0.3


@pytest.mark.parametrize("method", ["mixup", "cutmix"])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_mixed_images_share_is_that_of_its_pixels(method, seed):
    shades = np.arange(4, dtype=np.float32)
    mixed, own = augmented(np.tile(shades[:, None, None, None], (8, 8, 3)), seed, **{method: 1})
    assert 0 < own < 1
    expected = own * shades + (1 - own) * np.roll(shades, 1)
    np.testing.assert_allclose(mixed.mean((1, 2, 3)), expected, rtol=1e-5)


def test_the_loss_weighs_each_label_by_the_row_it_came_from():
    task, twin = (task_for("vit", micro_batch_size=4) for _ in range(2))
    task.problem.model.eval()
    task.logits.detach().normal_()
    rows = next(twin.train_rows)
    pixels = twin.scaler.pixels(twin.splits.train.x[rows])
    inputs, own = augment(pixels, twin.scaler, twin.spec.augmentation, twin._images.rng)
    weights = task.logits[rows].sigmoid() / task.logits[rows].sigmoid().sum()
    labels = functional.one_hot(torch.tensor(twin.splits.train.y[rows]), 3) * 0.9 + 0.1 / 3
    targets = weights[:, None] * labels
    targets = own * targets + (1 - own) * targets.roll(1, 0)
    expected = -(targets * task.problem.model(inputs).log_softmax(1)).sum()
    torch.testing.assert_close(sum(c.run(c.start) for c in task.lower_loss()), expected)


@pytest.mark.parametrize(("min_steps", "last"), [(0, 5), (7, 7)])
def test_training_stops_after_its_patience_and_returns_to_the_best_model(min_steps, last):
    model = nn.Linear(1, 1)
    best = BestCheckpoint(model, EarlyStopping(patience=3, min_steps=min_steps))
    for step, accuracy in enumerate([0.1, 0.3, 0.6, 0.6005, 0.5, 0.5, 0.4, 0.4, 0.4]):
        nn.init.constant_(model.bias, step)
        if best.should_stop(step, {"validation_accuracy": accuracy}):
            break
    best.restore()
    assert (step, best.metrics["best_step"], model.bias.item()) == (last, 3, 3)


@pytest.mark.slow
def test_wrong_labels_lose_weight_and_the_best_checkpoint_is_saved(tmp_path):
    changes = {"dataset": {"id": "own", "label_noise": 0.4}, "steps": 60, "batch_size": 30}
    spec, data = JobSpec.model_validate(SPECS["vit"] | changes), images()
    result = run(spec, data, artifacts=tmp_path)
    assert result.metrics["auroc_weight"] > 0.9

    saved = load_file(tmp_path / "model.safetensors")
    low, span, mean, deviation = (
        saved.pop(f"input.{name}") for name in ("low", "span", "mean", "deviation")
    )
    inputs = ((torch.tensor(data.validation.x).double() - low) / span - mean) / deviation
    model = build_model(spec.model, (3, 8, 8), 3, 0, torch.device("cpu")).eval()
    model.load_state_dict(saved)
    logits = model(inputs.permute(0, 3, 1, 2).float())
    loss = functional.cross_entropy(logits, torch.tensor(data.validation.y))
    assert loss.item() == pytest.approx(result.metrics["validation_loss"], rel=1e-4)


def test_the_papers_preset_has_its_size_and_its_recipe():
    job = {"task": "sample_reweighting", "dataset": {"id": "own"}}
    assert JobSpec.model_validate(job).augmentation.mixup == 0
    spec = JobSpec.model_validate(job | {"model": {"preset": "paper"}})
    assert (spec.augmentation, spec.stepsizes.lower) == (Augmentation(), 1e-3)
    model = build_model(spec.model, (3, 32, 32), 100, 0, torch.device("cpu"))
    assert sum(p.numel() for p in model.parameters()) == pytest.approx(6.4e6, rel=0.01)
