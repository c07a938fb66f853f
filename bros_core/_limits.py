"""What a server checks of a job before it is queued, and the sizes that its operator limits."""

from math import prod

from bros_core._catalog import JobSpec
from bros_core._data import DatasetSummary
from bros_core._errors import SpecError
from bros_core._spec import MODELS, check_fit, models_of, step_counts


def check_models(spec: JobSpec) -> None:
    """Raise `SpecError` for a model that a server must not load."""
    for path, model in models_of(spec).items():
        try:
            MODELS[model.name].admit(model)
        except SpecError as error:
            raise SpecError(f"{path}.{error.field}", error.reason) from None


def checked_sizes(spec: JobSpec, summary: DatasetSummary) -> dict[str, dict[str, int]]:
    """Its steps, parameters and devices, each by field. Raises `SpecError` if it cannot run."""
    check_fit(spec, summary)
    check_models(spec)
    sizes = prod(summary.feature_shape), summary.vocabulary_size or len(summary.classes)
    return {
        "steps": step_counts(spec),
        "parameters": {
            path: MODELS[model.name].parameters(model, *sizes)
            for path, model in models_of(spec).items()
        },
        "devices": {"devices": spec.devices},
    }
