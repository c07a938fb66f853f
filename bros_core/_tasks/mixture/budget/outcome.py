"""What a search hands back: its figures, its table and its files."""

import json
import os
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bros_core._data import TextData, content_digest, listed
from bros_core._definitions import SERVED
from bros_core._errors import SpecError
from bros_core._spec import Job
from bros_core._tasks.mixture.budget.check import SEARCH, Comparison
from bros_core._tasks.mixture.budget.corpus import Corpus
from bros_core._tasks.mixture.budget.epochs import Epochs, Values
from bros_core._tasks.mixture.budget.forms import are_trainable
from bros_core._tasks.mixture.budget.handover import trainer_settings, write_rows
from bros_core._tasks.mixture.budget.plan import Plan
from bros_core._tasks.mixture.budget.report import mixture_report
from bros_core._tasks.mixture.definition import MOST_BYTES, Mixture
from bros_core._tasks.shared.text.retokenize import decoder_of
from bros_core._training import Metrics, Outcome, Saved, Table, Trainer

_MANIFEST_VERSION = 2
_OFF_BUDGET, _MOSTLY_COPIES = 0.02, 0.5


class Findings(NamedTuple):
    corpus: Corpus
    epochs: Epochs
    proxy_tokens: int
    shares: Values
    """Those to hand over."""
    searched: Values
    worth: Values | None
    round_losses: Sequence[float]
    checked: Comparison | None
    tested: Comparison | None


def outcome_of(
    spec: Job, mixture: Mixture, data: TextData, found: Findings, trainer: Trainer
) -> Outcome:
    corpus, budget = found.corpus, mixture.tokens or 0
    wanted, most = found.shares * budget, np.full(len(corpus.names), np.inf)
    if mixture.max_epochs:
        most = wanted * found.epochs.headroom(found.shares, mixture.max_epochs)
    plan = Plan(corpus, wanted, most, spec.seed)
    if not plan.tokens.any():
        raise SpecError("mixture.tokens", f"no whole row fits in {budget:,} tokens. Raise it")
    table, metrics = _table(found, plan, budget), _metrics(found, plan)
    for column in ("weight", "epochs"):
        metrics |= {f"{column}/{n}": v for n, v in zip(corpus.names, table[column], strict=True)}  # type: ignore[misc]
    limit = min(mixture.most_bytes, MOST_BYTES) if SERVED in os.environ else mixture.most_bytes
    trainer.warn(*_warnings(found, plan, mixture, limit))
    manifest = {
        "format_version": _MANIFEST_VERSION,
        "spec": spec.model_dump(mode="json"),
        "data_digest": content_digest(data),
        "chosen": found.checked.best if found.checked else SEARCH,
        "sources": [
            dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)
        ],
        "metrics": metrics,
        "warnings": trainer.warnings,
        **trainer_settings(corpus, plan),
    }
    report = mixture_report(spec, table, metrics, found.checked, found.tested, trainer.warnings)
    files: dict[str, Saved] = {
        "mixture.json": partial(_write, json.dumps(manifest, indent=2)),
        "report.json": partial(_write, report.model_dump_json()),
        "report.html": partial(_write, report.html()),
    }
    if plan.bytes <= limit:
        decode = (lambda ids: decoder_of(data)(np.array(ids))) if mixture.convert else None
        files["mixture.jsonl"] = partial(write_rows, corpus, plan, decode)
    return Outcome(metrics, table, files)


def _write(text: str, path: Any) -> None:
    path.write_text(text, "utf-8")


def _table(found: Findings, plan: Plan, budget: int) -> Table:
    corpus = found.corpus
    return {
        "domain": list(corpus.names),
        "weight": (plan.tokens / plan.tokens.sum()).tolist(),
        "tokens": plan.tokens.tolist(),
        "epochs": found.epochs.of(plan.tokens / budget).tolist(),
        "loss_tokens": (plan.tokens * corpus.learned).round().astype(int).tolist(),
        "rows": plan.rows.tolist(),
        "source_tokens": corpus.sizes.astype(int).tolist(),
        "distinct_tokens": found.epochs.different.round().astype(int).tolist(),
        "value": [None] * len(corpus.names) if found.worth is None else found.worth.tolist(),
        "search_weight": found.searched.tolist(),
    }


def _metrics(found: Findings, plan: Plan) -> Metrics:
    metrics: Metrics = {"tokens": int(plan.tokens.sum()), "proxy_tokens": found.proxy_tokens}
    metrics |= {"validation_loss": found.round_losses[-1]} if found.round_losses else {}
    if not (checked := found.checked):
        return metrics
    for prefix, own in (("check", checked), ("test", found.tested)):
        if own:
            metrics[f"{prefix}_loss"] = own.losses[checked.best]
            metrics |= {f"{prefix}_loss/{name}": loss for name, loss in own.losses.items()}
    for name, lead in checked.leads.items():
        metrics |= {f"lead/{name}": lead.mean, f"noise/{name}": lead.noise}
    ours, equal = checked.part_losses(checked.best), checked.part_losses("equal")
    return metrics | {f"gain/{name}": equal[name] - ours[name] for name in ours}


def _warnings(found: Findings, plan: Plan, mixture: Mixture, limit: int) -> Iterator[str]:
    corpus, total, budget = found.corpus, int(plan.tokens.sum()), mixture.tokens or 1
    repeated = np.flatnonzero(found.epochs.different < _MOSTLY_COPIES * corpus.sizes)
    if len(repeated):
        names = listed([corpus.names[source] for source in repeated.tolist()])
        yield f"Most rows of {names} are copies or near copies, which count as further epochs."
    if abs(total / budget - 1) > _OFF_BUDGET:
        yield f"Whole rows come to {total:,} tokens, and not {budget:,}."
    if corpus.is_estimated:
        yield "The corpus is large, so its tokens were estimated from a sample of each source."
    if not limit:
        return
    if plan.bytes > limit:
        yield (
            f"The rows would take {plan.bytes:,} bytes, over the limit of {limit:,}, so they were "
            "not written. Use the settings in mixture.json, or `bros mix`."
        )
    elif not (mixture.convert or are_trainable(corpus.forms)):
        yield (
            "The rows are written as they came, but not all in one of the forms that TRL and "
            "most trainers take. To have them so, set mixture.convert, or add --convert."
        )
