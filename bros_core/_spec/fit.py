"""Checks that need both a spec and its dataset's summary."""

from typing import NamedTuple

from bros_core._data import BUILTIN_NAMES, DatasetSummary, is_image, is_text
from bros_core._errors import SpecError
from bros_core._spec.job import Job, models_of
from bros_core._spec.options import Options
from bros_core._spec.registry import MODELS, SOLVERS, TASKS


class SplitSizes(NamedTuple):
    train: int
    validation: int
    test: int


def split_sizes(job: Job, rows: dict[str, int]) -> SplitSizes:
    """The rows that a job uses. A split that the dataset lacks comes out of its training rows.

    An upload gives up training rows only when the spec says so, because each of them should
    get a weight. A task that weighs no rows can set its own share.
    """
    spec, available = job.dataset, rows["train"]
    builtin = spec.id in BUILTIN_NAMES
    test = rows.get("test", available // 5 if builtin else 0)
    available -= 0 if "test" in rows else test

    if "validation" in rows:
        validation = spec.validation_size or rows["validation"]
        _require("validation_size", validation, rows["validation"], "validation rows")
    else:
        usual = min(available // 5, 5000) if builtin else 0
        share = TASKS[job.task].validation_share
        validation = spec.validation_size or (int(available * share) if share else usual)
        _require("validation_size", validation, available - 1, "rows that can be held out")
        available -= validation

    train = spec.train_size or available
    _require("train_size", train, available, "rows left for training")
    return SplitSizes(train, validation, test)


def _require(field: str, wanted: int, available: int, what: str) -> None:
    if wanted > available:
        raise SpecError(f"dataset.{field}", f"{wanted} is more than the {available} {what}")


def held_out_tokens(tokens: int, window: int) -> int:
    """How much of a domain stands in for a split that the dataset lacks."""
    return max(window, tokens // 20)


def window_length(spec: Job) -> int:
    """The most tokens that one example of the job takes, with its last target."""
    return 1 + max(model.size("sequence_length") for model in models_of(spec).values())


def require_builtin(spec: Job) -> str:
    """The dataset's name, for a job that was given no data."""
    if spec.dataset.id not in BUILTIN_NAMES:
        names = ", ".join(BUILTIN_NAMES)
        reason = f"'{spec.dataset.id}' is not built in ({names}), and no data was given"
        raise SpecError("dataset.id", reason)
    return spec.dataset.id


def check_fit(spec: Job, summary: DatasetSummary) -> None:
    """Raise `SpecError` if the spec cannot run on a dataset with this summary."""
    kinds = {"labelled": "labelled examples", "text": "text in domains", "rows": "rows of text"}
    task = TASKS[spec.task]
    wanted = "labelled" if task.data == "images" else task.data
    if summary.kind != wanted:
        reason = f"{spec.task} needs {kinds[wanted]}, but this dataset holds {kinds[summary.kind]}"
        advice = ". If it has those, upload it again with rows set to true" * (wanted == "rows")
        if (wanted, summary.kind) == ("text", "rows"):
            advice = ". If a field names each row's source, set domain_column to it"
        raise SpecError("dataset.id", reason + advice)
    if wanted == "text" and task.reads_windows(spec):
        check_text(window_length(spec), summary.tokens)
    elif wanted == "labelled":
        split_sizes(spec, summary.rows)
    if is_text(summary.columns) and not (MODELS[spec.model.name].own_inputs or task.embeds(spec)):
        reason = "The examples are texts. Name an encoder, or take the suggested job"
        raise SpecError("model.source", reason)
    if task.data == "images" and not is_image(shape := summary.feature_shape):
        needs = f"{spec.task} needs images as H×W or H×W×C, with C up to 4"
        raise SpecError("dataset.id", f"{needs}, but examples are {shape}")
    for definition in (MODELS[spec.model.name], task, SOLVERS[spec.solver]):
        definition.fit(spec, summary)


def check_fixed_model(options: Options) -> None:
    """Raise `SpecError` if these settings find no Z at a fixed model."""
    if not SOLVERS[options.solver].whitens:
        able = ", ".join(solver.name for solver in SOLVERS if solver.whitens)
        raise SpecError("solver", f"{options.solver} finds no Z at a fixed model. Use {able}")
    if options.optimizer.auxiliary not in ("whitened", "sgd"):
        raise SpecError("optimizer.auxiliary", "at a fixed model it is whitened or sgd")


def check_text(window: int, tokens: dict[str, dict[str, int]]) -> None:
    for split, domains in tokens.items():
        missing = 3 - len(tokens) if split == "train" else 0
        for name, count in domains.items():
            if count - missing * held_out_tokens(count, window) < window:
                raise SpecError(
                    "model.sequence_length",
                    f"domain '{name}' has {count} {split} tokens, and needs "
                    f"{(missing + 1) * window}. Shorten the sequences or add text",
                )
