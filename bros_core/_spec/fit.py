"""Checks that need both a spec and its dataset's summary."""

from typing import NamedTuple

from bros_core._data import BUILTIN_NAMES
from bros_core._data.types import DatasetSummary
from bros_core._errors import SpecError
from bros_core._spec.job import JobSpec
from bros_core._spec.sections import DatasetSpec, Mixture


class SplitSizes(NamedTuple):
    train: int
    validation: int
    test: int


def split_sizes(spec: DatasetSpec, rows: dict[str, int]) -> SplitSizes:
    """The rows that a job uses. A split that the dataset lacks comes out of its training rows.

    An upload gives up training rows only when the spec says so, because each of them should
    get a weight.
    """
    available = rows["train"]
    builtin = spec.id in BUILTIN_NAMES
    test = rows.get("test", available // 5 if builtin else 0)
    available -= 0 if "test" in rows else test

    if "validation" in rows:
        validation = spec.validation_size or rows["validation"]
        _require("validation_size", validation, rows["validation"], "validation rows")
    else:
        validation = spec.validation_size or (min(available // 5, 5000) if builtin else 0)
        _require("validation_size", validation, available - 1, "rows that can be held out")
        available -= validation

    train = spec.train_size or available
    _require("train_size", train, available, "rows left for training")
    return SplitSizes(train, validation, test)


def _require(field: str, wanted: int, available: int, what: str) -> None:
    if wanted > available:
        raise SpecError(f"dataset.{field}", f"{wanted} is more than the {available} {what}")


def held_out_tokens(tokens: int, window: int) -> int:
    """How much of a domain's end stands in for a split that the dataset lacks."""
    return max(window, tokens // 20)


def window_length(spec: JobSpec) -> int:
    """The most tokens that one example of the job takes, with its last target."""
    models = [spec.model, spec.mixture and spec.mixture.main_model]
    return 1 + max(model.size("sequence_length") for model in models if model)


def check_fit(spec: JobSpec, summary: DatasetSummary) -> None:
    """Raise `SpecError` if the spec cannot run on a dataset with this summary."""
    kinds = {"labelled": "labelled examples", "text": "text in domains"}
    wanted = "text" if spec.mixture else "labelled"
    if summary.kind != wanted:
        reason = f"{spec.task} needs {kinds[wanted]}, but this dataset holds {kinds[summary.kind]}"
        raise SpecError("dataset.id", reason)
    if spec.mixture:
        _check_text(spec.mixture, window_length(spec), summary.tokens)
        return
    split_sizes(spec.dataset, summary.rows)
    if spec.model.name == "vit":
        _check_images(spec.model.size("patch_size"), summary.feature_shape)


def _check_images(patch_size: int, shape: list[int]) -> None:
    if not (len(shape) == 2 or (len(shape) == 3 and shape[2] <= 4)):
        reason = f"vit needs images as H×W or H×W×C, with C up to 4, but examples are {shape}"
        raise SpecError("dataset.id", reason)
    if min(shape[:2]) < patch_size:
        raise SpecError("model.patch_size", f"{patch_size} is more than a {shape[:2]} image's side")


def _check_text(mixture: Mixture, window: int, tokens: dict[str, dict[str, int]]) -> None:
    targets = tokens.get("validation", tokens["train"])
    for name in mixture.target:
        if name not in targets:
            known = ", ".join(list(targets)[:20])
            raise SpecError("mixture.target", f"'{name}' is not a validation domain ({known})")
    if mixture.floor * len(tokens["train"]) >= 1:
        raise SpecError(
            "mixture.floor", f"{len(tokens['train'])} such floors leave nothing to learn"
        )
    for split, domains in tokens.items():
        missing = 3 - len(tokens) if split == "train" else 0
        for name, count in domains.items():
            if count - missing * held_out_tokens(count, window) < window:
                raise SpecError(
                    "model.sequence_length",
                    f"domain '{name}' has {count} {split} tokens, and needs "
                    f"{(missing + 1) * window}. Shorten the sequences or add text",
                )
