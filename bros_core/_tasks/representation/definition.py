"""`hyper_representation`: the first stages of a network are the upper variable."""

from pydantic import Field

from bros_core._data import DatasetSummary
from bros_core._definitions import Extras, Part, TaskDefinition
from bros_core._errors import SpecError
from bros_core._fields import Integer, Section
from bros_core._spec import MODELS, Job, device_share, split_sizes
from bros_core._tasks.shared.images.section import Augmentation


class Representation(Section):
    """Where the learned representation ends."""

    stages: Integer = Field(3, ge=0, le=4)
    """The stem and this many of ResNet-18's four stages are x. Of a pretrained model, quarters."""


def _fit(spec: Job, summary: DatasetSummary) -> None:
    if MODELS[spec.model.name].own_inputs:
        return  # Its BatchNorm keeps the statistics that it came with.
    sizes = split_sizes(spec, summary.rows)
    if min(sizes.train, sizes.validation) < 2:
        raise SpecError("dataset.id", "BatchNorm needs 2 or more training and validation images")
    for rows in (sizes.train, sizes.validation):
        batch = min(rows, spec.batch_size)
        part = min(spec.micro_batch_size or batch, device_share(spec, batch))
        if part == 1 or batch % part == 1:
            field = "micro_batch_size" if batch > 1 else "batch_size"
            raise SpecError(
                field, f"a batch of {batch} leaves one image alone, and BatchNorm needs 2"
            )


REPRESENTATION = TaskDefinition(
    name="hyper_representation",
    title="Representation",
    summary="learn a ResNet’s first stages",
    code=f"{__package__}.problem:HyperRepresentation",
    data="images",
    models=("resnet18",),
    upper="network",
    parts=[Part("augmentation", Augmentation), Part("representation", Representation, "needed")],
    presets={"paper": {"stepsizes": {"upper": 1e-3}}},
    # It learns from both splits alike.
    validation_share=0.5,
    fit=_fit,
    # The representation's start.
    extras=lambda spec, summary, lower, upper: Extras(upper),
    predictor="bros_core._tasks.shared.labelled.saved:SavedClassifier",
)
