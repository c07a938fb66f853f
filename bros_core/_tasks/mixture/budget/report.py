"""A search's result, as a person reads it."""

from collections.abc import Sequence
from typing import Any

from bros_core._reports import Bar, Report, ReportTable
from bros_core._spec import TASKS, Job
from bros_core._tasks.mixture.budget.check import SEARCH, TITLES, Comparison
from bros_core._training import Metrics, Table


def mixture_report(
    spec: Job,
    table: Table,
    metrics: Metrics,
    checked: Comparison | None,
    tested: Comparison | None,
    warnings: Sequence[str],
) -> Report:
    proxy, tokens = spec.model.source or spec.model.name, metrics["proxy_tokens"]
    summary = [
        f"{metrics['tokens']:,.0f} tokens from {len(table['domain']):,} sources. The proxy was "
        f"{proxy}, trained on {tokens:,.0f} tokens."
    ]
    tables = [_sources(table)]
    if checked and (headline := TASKS[spec.task].figures.of(metrics)):
        name, ours, control = headline
        summary.append(
            f"The mixture is that of {TITLES[checked.best]}. Its {name.replace('_', ' ')} is "
            f"{ours:.3f} nats a token, and that of equal shares {control:.3f}."
        )
        tables += [_comparison(checked, tested), *[_targets(checked)] * _has_several(checked)]
    return Report(title="Data mixture", summary=summary, warnings=list(warnings), tables=tables)


def _has_several(checked: Comparison) -> bool:
    return len(checked.part_losses(SEARCH)) > 1


def _sources(table: Table) -> ReportTable:
    rows: list[Any] = [
        dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)
    ]
    return ReportTable(
        title="The mixture",
        note="Epochs count copies too. The last column is what more of the source would do for the "
        "target, in standard deviations from the mixture's mean. Above 0, it would still help.",
        columns=["Source", "Share", "Tokens", "With loss", "Epochs", "Worth of more"],
        rows=[
            [
                row["domain"],
                Bar(share=row["weight"], text=f"{row['weight']:.1%}"),
                f"{row['tokens']:,}",
                f"{row['loss_tokens']:,}",
                f"{row['epochs']:,.2f}",
                "" if row["value"] is None else f"{row['value']:+.1f}",
            ]
            for row in sorted(rows, key=lambda row: -row["weight"])
        ],
    )


def _comparison(checked: Comparison, tested: Comparison | None) -> ReportTable:
    leads = {name: f"{lead.mean:+.3f} ± {lead.noise:.3f}" for name, lead in checked.leads.items()}
    return ReportTable(
        title="The check",
        note=f"The proxy was retrained on each with the same {checked.seeds} seeds, and judged "
        "on target text that the search never saw. ± is a 95% interval over seeds and rows.",
        columns=["Mixture", "Loss", "The search's lead", *["Test loss"] * bool(tested)],
        rows=[
            [title[0].upper() + title[1:], f"{checked.losses[name]:.3f}", leads.get(name, "")]
            + ([f"{tested.losses[name]:.3f}"] if tested else [])
            for name, title in TITLES.items()
        ],
    )


def _targets(checked: Comparison) -> ReportTable:
    ours, equal = checked.part_losses(checked.best), checked.part_losses("equal")
    return ReportTable(
        title="The targets",
        note="A gain below 0 is a loss.",
        columns=["Target", "Loss", "With equal shares", "Gain"],
        rows=[[n, f"{ours[n]:.3f}", f"{equal[n]:.3f}", f"{equal[n] - ours[n]:+.3f}"] for n in ours],
    )
