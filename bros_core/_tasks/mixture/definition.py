"""`data_mixture`: a weight for each domain of text."""

import re
from decimal import Decimal
from math import ceil
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from bros_core._data import DatasetSummary
from bros_core._definitions import Extras, Fields, Figures, Part, PlainRun, TaskDefinition
from bros_core._errors import SpecError
from bros_core._fields import Fraction, Integer, Positive, Section, Steps, invalid, merged
from bros_core._spec import (
    CONTROL,
    MODELS,
    Job,
    ModelSpec,
    check_fixed_model,
    fixed_model_defaults,
    section_of,
    whitened_defaults,
)

DomainName = Annotated[str, Field(min_length=1, max_length=1000, pattern=r"^[^\x00]+$")]
_UNITS = {"": 1, "k": 10**3, "m": 10**6, "b": 10**9, "g": 10**9, "t": 10**12}
MOST_BYTES = 4 * 2**30
_SEARCH_STEPS = 40
# A narrow proxy takes steps of this over its width. Its start is scaled to bear them.
_STEP, _LONGEST_STEP, _NARROW = 0.22, 4e-3, 150
_ROW_BYTES, _TOKEN_BYTES, _SCIPY_BYTES = 250, 20, 70 * 2**20


def _spelled_out(value: object) -> object:
    if not isinstance(value, str):
        return value
    number = r"(\d{1,15}(?:\.\d{1,9})?(?:e\d\d?)?) ?([kmbgt]?)"
    if not (
        found := re.fullmatch(number, re.sub(r"(?<=\d)[_,](?=\d{3})", "", value.strip().lower()))
    ):
        raise ValueError("Give a number of tokens, such as 512000, 50M or 2B")
    return round(Decimal(found[1]) * _UNITS[found[2]])


Tokens = Annotated[Integer, Field(ge=100, le=10**15), BeforeValidator(_spelled_out)]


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
    tokens: Tokens | None = None
    """The budget, such as 512000, "50M" or "2B". With it, the job finds shares and epochs."""
    max_epochs: Positive | None = None
    """With `tokens`, no source is repeated more often."""
    target_weights: Annotated[tuple[Positive, ...], Field(max_length=1000)] = ()
    """With `tokens`, one for each of `target`. By default they count alike."""
    proxy_tokens: Tokens | None = None
    """What the search trains on. By default `tokens`, or as many as suit the model and device."""
    row_length: Integer = Field(256, ge=8, le=65536)
    """The most tokens that a `gpt` reads of a row that has a prompt."""
    rounds: Integer = Field(5, ge=0, le=100)
    """Of the search. Each trains the proxy once, and finds Z in `steps` steps."""
    check_seeds: Integer = Field(3, ge=0, le=20)
    """The check trains on four mixtures with so many seeds. 0 leaves it out."""
    convert: bool = False
    """Write the chosen rows all as `text`, or all as `messages`, and not as they came."""
    most_bytes: Integer = Field(MOST_BYTES, ge=0, le=2**50)
    """Beyond this size the rows are not written. A server allows no more than the default."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in ("max_epochs", "target_weights", "proxy_tokens", "convert"):
            if getattr(self, name) and not self.tokens:
                raise invalid(name, "It needs mixture.tokens")
        if self.tokens and self.main_steps:
            raise invalid("main_steps", "With tokens, the job's own check takes its place")
        if self.target_weights and len(self.target_weights) != len(set(self.target)):
            raise invalid("target_weights", "Give one for each of mixture.target")
        return self


def _fit(spec: Job, summary: DatasetSummary) -> None:
    mixture, domains = section_of(spec, Mixture) or Mixture(), summary.tokens["train"]
    targets = summary.tokens.get("validation", domains)
    for name in mixture.target:
        if name not in targets:
            known = ", ".join(list(targets)[:20])
            raise SpecError("mixture.target", f"'{name}' is not a validation domain ({known})")
    if mixture.tokens:
        _fit_budget(spec, mixture, summary)
    elif mixture.floor * len(domains) >= 1:
        raise SpecError("mixture.floor", f"{len(domains)} such floors leave nothing to learn")


def _fit_budget(spec: Job, mixture: Mixture, summary: DatasetSummary) -> None:
    if not summary.has_rows:
        reason = "an earlier release stored it without its rows, which mixture.tokens needs"
        raise SpecError("dataset.id", f"{reason}. Upload it again")
    if spec.solver != CONTROL:
        check_fixed_model(spec)
    if mixture.max_epochs and mixture.tokens and not MODELS[spec.model.name].own_inputs:
        # A source's last row gets a separator too. The job checks again once it knows the copies.
        size = sum(summary.tokens["train"].values()) + len(summary.domains)
        check_budget(mixture.tokens, size, mixture.max_epochs)


def check_budget(tokens: int, different: float, max_epochs: float) -> None:
    if tokens > different * max_epochs * (1 + 1e-9):
        raise SpecError(
            "mixture.tokens",
            f"the sources have {different:,.0f} tokens without their copies, which give "
            f"{different * max_epochs:,.0f} in {max_epochs:g} epochs, and not {tokens:,}. Lower "
            f"it, add text, or raise max_epochs to {ceil(100 * tokens / different) / 100:g}",
        )


def _proxy_steps(spec: Job) -> dict[str, int]:
    if not (tokens := (section_of(spec, Mixture) or Mixture()).proxy_tokens):
        return {}
    step = spec.batch_size * spec.model.size("sequence_length")
    return {"mixture.proxy_tokens": tokens // step}


def _has_budget(spec: Job) -> bool:
    return bool((section_of(spec, Mixture) or Mixture()).tokens)


def _extras(spec: Job, summary: DatasetSummary, *_: int) -> Extras:
    """A search holds each row's length and signature, the proxy's tokens, and SciPy."""
    if not (mixture := section_of(spec, Mixture) or Mixture()).tokens:
        return Extras()
    tokens = _TOKEN_BYTES * min(mixture.tokens, mixture.proxy_tokens or 2**21)
    return Extras(_ROW_BYTES * summary.rows["train"] + tokens, _SCIPY_BYTES)


def _main_models(spec: Job) -> list[PlainRun]:
    mixture = section_of(spec, Mixture) or Mixture()
    return [PlainRun(mixture.main_model or spec.model, False)] if mixture.main_steps else []


def _further_defaults(given: Fields, model: str) -> Fields:
    mixture, sizes = (_fields(given.get(name)) for name in ("mixture", "model"))
    if mixture.get("tokens") is None:
        # Whitening is the default only where it has been measured: on the GPT at its own width.
        return whitened_defaults(given, unless=["width"]) if model == "gpt" else {}
    own: Fields = {"optimizer": {"lower": "rmsprop", "in_backward": True}, "auxiliary_bound": None}
    if (definition := MODELS.get(model)) and definition.own_inputs:
        # A solve adds little to the scaled gradient after a short fine-tuning.
        further: dict[str, Any] = {"steps": 1, "mixture": {"rounds": 3, "check_seeds": 2}}
    else:
        length = sizes.get("sequence_length")
        longer = {"row_length": length} if isinstance(length, int) and length >= 8 else {}
        further = {"steps": _SEARCH_STEPS, "batch_size": 8, "damping": 0, "mixture": longer}
        preset = definition.presets.get(str(sizes.get("preset", "small")), {}) if definition else {}
        width = sizes.get("width") or preset.get("width")
        if isinstance(width, int) and 0 < width < _NARROW:
            further["stepsizes"] = {"lower": float(f"{min(_LONGEST_STEP, _STEP / width):.2g}")}
    return merged(fixed_model_defaults(given), own, further)


def _fields(section: object) -> Fields:
    return dict(section) if isinstance(section, dict | Section) else {}


MIXTURE = TaskDefinition(
    name="data_mixture",
    title="Data mixture",
    summary="learn each domain’s share",
    code=f"{__package__}.build:build",
    data="text",
    models=("gpt",),
    upper="domains",
    answer="shares",
    parts=[Part("mixture", Mixture, "needed", steps=["main_steps"])],
    presets={"paper": {"stepsizes": {"lower": 3e-4}}},
    figures=Figures(
        headline=("test_loss", "check_loss", "main_validation_loss"),
        control={
            "test_loss": "test_loss/equal",
            "check_loss": "check_loss/equal",
            "main_validation_loss": "uniform_validation_loss",
        },
        learned=("weight", "epochs"),
        named_by="domain",
    ),
    further_defaults=_further_defaults,
    further_steps=_proxy_steps,
    reads_windows=lambda spec: not _has_budget(spec),
    target_field="mixture.target",
    fit=_fit,
    suggest=lambda summary, *_: {} if summary.kind == "text" else None,
    extras=_extras,
    plain_runs=_main_models,
)
