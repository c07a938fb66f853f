"""`data_mixture`: a weight for each domain of text."""

from typing import Annotated

from pydantic import Field

from bros_core._data import DatasetSummary
from bros_core._definitions import Fields, Part, PlainRun, TaskDefinition
from bros_core._errors import SpecError
from bros_core._fields import Fraction, Positive, Section, Steps
from bros_core._spec import Job, ModelSpec, section_of, whitened_defaults

DomainName = Annotated[str, Field(min_length=1, max_length=1000, pattern=r"^[^\x00]+$")]


class Mixture(Section):
    """What the mixture is for, and whether to train on it afterwards."""

    target: Annotated[tuple[DomainName, ...], Field(max_length=1000)] = ()
    """The validation domains to do well on. Empty means all of them."""
    smoothing: Fraction = 1e-3
    """Share of the weight that is spread evenly."""
    floor: Fraction = 5e-5
    """Weight that every domain keeps."""
    main_steps: Steps = 0
    """If not zero, train a main model on the learned weights, and one on uniform weights."""
    proportional: bool = False
    """Train a further main model, on weights in proportion to the domains' sizes."""
    main_model: ModelSpec | None = None
    """By default, the same as the proxy."""
    main_stepsize: Positive = 3e-3
    """The main models' peak learning rate, for AdamW."""


def _fit(spec: Job, summary: DatasetSummary) -> None:
    mixture, domains = section_of(spec, Mixture) or Mixture(), summary.tokens["train"]
    targets = summary.tokens.get("validation", domains)
    for name in mixture.target:
        if name not in targets:
            known = ", ".join(list(targets)[:20])
            raise SpecError("mixture.target", f"'{name}' is not a validation domain ({known})")
    if mixture.floor * len(domains) >= 1:
        raise SpecError("mixture.floor", f"{len(domains)} such floors leave nothing to learn")


def _main_models(spec: Job) -> list[PlainRun]:
    mixture = section_of(spec, Mixture) or Mixture()
    return [PlainRun(mixture.main_model or spec.model, False)] if mixture.main_steps else []


def _auxiliary_defaults(given: Fields, model: str) -> Fields:
    """Whitening is the default only where it has been measured: on the GPT at its own width."""
    return whitened_defaults(given, unless=["width"]) if model == "gpt" else {}


MIXTURE = TaskDefinition(
    name="data_mixture",
    title="Data mixture",
    summary="learn each domain’s share",
    code=f"{__package__}.problem:DataMixture",
    data="text",
    models=("gpt",),
    upper="domains",
    answer="shares",
    parts=[Part("mixture", Mixture, "needed", steps=["main_steps"])],
    presets={"paper": {"stepsizes": {"lower": 3e-4}}},
    further_defaults=_auxiliary_defaults,
    target_field="mixture.target",
    fit=_fit,
    suggest=lambda summary, *_: {} if summary.kind == "text" else None,
    plain_runs=_main_models,
)
