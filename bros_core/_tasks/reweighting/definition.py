"""`sample_reweighting`: a weight for each image, with a deep model."""

from bros_core._data import DatasetSummary
from bros_core._definitions import Extras, Fields, Figures, Part, TaskDefinition
from bros_core._fields import Count, Fraction, Section, Steps
from bros_core._spec import whitened_defaults
from bros_core._tasks.shared.images.section import Augmentation


class EarlyStopping(Section):
    """End a long run that has stopped improving. null turns it off."""

    patience: Count = 6000
    """Steps without a gain in validation accuracy."""
    min_steps: Steps = 12000
    """No run ends early before this step."""
    min_improvement: Fraction = 0.001
    """What counts as a gain."""


def _suggest(summary: DatasetSummary, model: str | None, steps: int | None) -> Fields | None:
    return {} if model in REWEIGHTING.models else None


def _auxiliary_defaults(given: Fields, model: str) -> Fields:
    """Whitening is the default only where it has been measured: on the small ViT."""
    return whitened_defaults(given) if model == "vit" else {}


REWEIGHTING: TaskDefinition = TaskDefinition(
    name="sample_reweighting",
    title="Sample reweighting",
    summary="find wrong labels with a ViT",
    code=f"{__package__}.problem:SampleReweighting",
    data="images",
    models=("vit",),
    upper="rows",
    answer="suspects",
    figures=Figures(learned=("weight", "suspicion"), flagged=("label", "suggested_label")),
    parts=[Part("augmentation", Augmentation, "on"), Part("early_stopping", EarlyStopping, "on")],
    presets={
        # A small model in a short run underfits even without these.
        "small": {"augmentation": {"rand_augment": 0, "erasing": 0, "mixup": 0, "cutmix": 0}},
        "paper": {"stepsizes": {"lower": 1e-3, "auxiliary": 0.01}, "damping": 1},
    },
    further_defaults=_auxiliary_defaults,
    suggest=_suggest,
    # The best model so far.
    extras=lambda spec, summary, lower, upper: Extras(lower),
    predictor="bros_core._tasks.shared.labelled.saved:SavedClassifier",
)
