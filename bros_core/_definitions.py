"""What a task, a model and a solver each say of themselves. None of it needs torch."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from operator import ne
from pathlib import Path
from pkgutil import resolve_name
from statistics import fmean
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from bros_core._data import DatasetSummary, Form, Split
from bros_core._fields import Section

Fields = Mapping[str, Any]
"""Some of a spec's fields, as JSON has them."""
SERVED = "_BROS_SERVED"
"""In the environment of a server, a worker and their children, whose specs come from requests."""
MODEL_FORMAT_VERSION = 1
MODEL_METADATA = "bros.json"
"""In a zipped model, the file that holds what a safetensors file has as its metadata."""
_MOST_NAMED, _PERCENTILES = 20, (5, 25, 50, 75, 95)
Answer = Literal["suspects", "shares", "examples", "scores", "table"]
DataKind = Literal["labelled", "images", "text", "rows"]


class Part(NamedTuple):
    """A section at the top of the spec. One that is `on` or `needed` is filled in by default."""

    name: str
    schema: type[Section]
    presence: Literal["off", "on", "needed"] = "off"
    steps: Sequence[str] = ()
    """Its fields that count the steps of further runs, which a server limits."""


class PlainRun(NamedTuple):
    """A further model that a job trains, with AdamW and no upper variable."""

    model: Any
    beside_first: bool


class Extras(NamedTuple):
    """Bytes of main memory that a job takes outside its steps."""

    state: int = 0
    imports: int = 0


class Figures(NamedTuple):
    """What a task's results are shown by. The catalog's `TaskFigures` describes each field."""

    headline: Sequence[str] = (
        "test_accuracy",
        "validation_accuracy",
        "test_loss",
        "validation_loss",
    )
    control: Mapping[str, str] = {}
    curves: Sequence[str] = ("_loss", "_accuracy")
    learned: Sequence[str] = ()
    named_by: str | None = None
    """The column that names the table's rows, if they are few, as sources are."""
    flagged: tuple[str, str] | None = None
    """A row counts as flagged where these two columns differ."""

    def summarize(self, table: Mapping[str, Sequence[Any]]) -> dict[str, float]:
        """What was learned, as `column/name`: the largest named rows, or else percentiles."""
        found: dict[str, float] = {}
        columns = {name: np.array(table[name], float) for name in self.learned if name in table}
        if columns and self.named_by and (names := table.get(self.named_by)):
            largest = np.argsort(-next(iter(columns.values())), kind="stable")[:_MOST_NAMED]
            found = {f"{c}/{names[row]}": v[row] for c, v in columns.items() for row in largest}
        else:
            for column, values in columns.items():
                if len(values := values[np.isfinite(values)]):
                    found |= {f"{column}/p{p}": np.percentile(values, p) for p in _PERCENTILES}
                    found[f"{column}/mean"] = values.mean()
        if self.flagged and all(table.get(name) for name in self.flagged):
            found["rows/flagged"] = fmean(map(ne, *(table[name] for name in self.flagged)))
        return {name: float(value) for name, value in found.items() if np.isfinite(value)}

    def of(self, metrics: Mapping[str, float]) -> tuple[str, float, float | None] | None:
        """The headline's name and value, and the control's."""
        present = [each for each in self.headline if each in metrics]
        controlled = (each for each in present if self.control.get(each) in metrics)
        name = next(controlled, present[0] if present else None)
        return (name, metrics[name], metrics.get(self.control.get(name, ""))) if name else None


class SavedJob(NamedTuple):
    spec: Any
    form: Form
    versions: Mapping[str, str]
    """Of models that the task chose itself."""
    files: Mapping[str, Path]
    """By stem: a safetensors file, or the folder of a model that was zipped."""


class Predictor(Protocol):
    unused: Collection[str]
    """The training table's columns that it does not read."""
    warnings: list[str]

    def probabilities(self, split: Split, rows: Any) -> Any:
        """A tensor of these rows by the classes."""


@dataclass(frozen=True, kw_only=True)
class Definition:
    """Each hook's first argument is the spec, whose own class is built from the definitions."""

    name: str
    summary: str = "a plug-in"
    code: str
    """`module:name` of what builds it. Only a process that trains imports that."""
    defaults: Fields = field(default_factory=dict)
    parts: Sequence[Part] = ()
    options: Any = None
    """An installed one has no parts, but this schema for `task_options` or `model.options`."""
    fit: Callable[[Any, DatasetSummary], None] = lambda spec, summary: None
    """Raises `SpecError` if the job cannot run on this data."""
    build: Any = None
    """A plug-in's own function, which `code` calls."""

    def load(self) -> Any:
        return resolve_name(self.code)


@dataclass(frozen=True, kw_only=True)
class TaskDefinition(Definition):
    """`code` takes the spec, the dataset and the device, and returns a `Task`."""

    title: str
    data: DataKind
    models: Sequence[str]
    """The first is the default. A model that is not listed starts from the last one's defaults."""
    upper: str | None = None
    """What x stands for, such as rows or domains. Solvers go by this, and know no task."""
    answer: Answer = "table"
    figures: Figures = field(default_factory=Figures)
    presets: Mapping[str, Fields] = field(default_factory=dict)
    """Further defaults, by the model's preset."""
    further_steps: Callable[[Any], Mapping[str, int]] = lambda spec: {}
    """By field, the lengths of runs that its parts do not give as steps."""
    further_defaults: Callable[[Fields, str], Fields] = lambda given, model: {}
    """From the unchecked spec and the model's name, for a section that changes the training."""
    embeds: Callable[[Any], bool] = lambda spec: False
    """Whether it turns texts into numbers itself, so that any model can read them."""
    reads_windows: Callable[[Any], bool] = lambda spec: True
    """Whether each domain of text must be long enough for whole windows."""
    target_field: str | None = None
    """The field that lists the domains to do well on."""
    validation_share: float = 0
    """Of the training rows, to hold out when nothing else gives a validation set."""
    suggest: Callable[[DatasetSummary, str | None, int | None], Fields | None] = lambda *_: None
    """Its job for this data, and any model and steps that were asked for. None if it is unfit."""
    plain_runs: Callable[[Any], Sequence[PlainRun]] = lambda spec: ()
    extras: Callable[[Any, DatasetSummary, int, int], Extras] = lambda *_: Extras()
    """From the spec, the data, and the bytes of Y and of x."""
    is_timed: Callable[[Any, DatasetSummary], bool] = lambda spec, summary: True
    """Whether its time follows from the shapes of its data, and can be estimated."""
    predictor: str | None = None
    """`module:name` of what makes a `Predictor` of a `SavedJob` and a device, if it classifies."""


@dataclass(frozen=True, kw_only=True)
class ModelDefinition(Definition):
    """`code` takes its sizes, one input's shape and the outputs, and returns a `SegmentedModel`."""

    presets: Mapping[str, Fields] = field(default_factory=lambda: {"small": {}})
    """It takes exactly the sizes that these name."""
    tasks: Sequence[str] = ()
    """Those that it goes with, though they do not list it."""
    suited: Callable[[str | None, Fields], Fields | None] = lambda upper, given: None
    """From a task's kind of x and the given `model`, its defaults there. None if it cannot go."""
    own_inputs: bool = False
    """It takes pixels from 0 to 1 or text, and prepares them itself."""
    admit: Callable[[Any], None] = lambda sizes: None
    """Raises `SpecError` for what a server must not load."""
    pin: str | None = None
    """`module:name` of what fetches it, and returns its exact revision."""
    imports: int = 0
    """The bytes of the libraries that it loads."""
    loads_in_bf16: bool = False
    """With bf16 storage its weights are never in float32, even on the host."""
    mlp_ratio: float = 0
    """`mlp_width` over `width`, where neither the spec nor the preset gives it."""
    head_multiple: int = 1
    warmup_share: float = 0
    parameters: Callable[[Any, int, int], int] = lambda *_: 0
    """Roughly, from its sizes, inputs and outputs, so that a server can refuse it at once."""
    activations: Callable[[Any, tuple[int, ...], int], int] | None = None
    """From its sizes, one input's shape and the outputs: at most how many values an example
    leaves in a forward pass, beside its input. Without both counts, a job gets a dry run."""
    smooth: bool = False
    """Finite differences are right on it, and so are its default, as they are the faster."""
    llama_style: bool = False
    """Whether the paper's memory proxy describes it."""


@dataclass(frozen=True, kw_only=True)
class SolverDefinition(Definition):
    """`code` is an `Estimator`, or a class of them that takes the options."""

    projects: bool = False
    bilevel: bool = True
    whitens: bool = False
    """Its Z solves H[Z] = ∇f, so it takes the whitened step and can work at a fixed model."""
    relative_step: float = 1
    """Its whitened step at a fixed model. A noisier estimate needs a shorter one."""
    differentiates_upper: bool = True
    lags: bool = True
    """x steps along the h of the step before, as in Algorithm 1."""
    subtracts: bool = False
    """It works on differences of full-size gradients, which bf16 storage would round away."""
    only_for: str | None = None
    """The one kind of x that it can learn."""
    by_upper: Mapping[str | None, Fields] = field(default_factory=dict)
    """Further defaults, by the kind of x."""
    check: Callable[[Any], None] = lambda options: None
    rule: str | None = None
    """`module:name` of its own rule for x, which needs a reference model. See `doremi.plan`."""
