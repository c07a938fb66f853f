"""What `bros clean` prints."""

from bros_client._output import print_table
from bros_core.internal import DatasetSummary, Suspects, counted, listed

_MODEL_NAMES = {
    "": "cleaned",
    "without_bilevel_": "simple models together",
    "trusted_only_": "trusted rows alone",
    "uncleaned_": "no cleaning",
}


def describe(summary: DatasetSummary) -> str:
    rows = ", ".join(f"{count:,} {split}" for split, count in summary.rows.items())
    lines = [f"Read {rows} rows, in {len(summary.classes)} classes: {listed(summary.classes, 8)}."]
    for kind in ("id", "number", "category", "date", "text", "vector", "ignored"):
        if names := [column.name for column in summary.columns if column.kind == kind]:
            lines.append(f"  {kind}: {listed(names, 8)}")
    return "\n".join(lines)


def _print_estimates(metrics: dict[str, float], held: int | None) -> None:
    alarms = f", and {metrics['false_alarm_share']:.0%} of the disputes are false alarms"
    most = metrics.get("false_alarm_share_high", 1)
    alarms += f" (at most {most:.0%})" if most < 1 else " (perhaps far more)"
    wrong = counted(round(metrics["estimated_wrong_rows"]), "wrong label")
    print(f"By its estimate the data has {wrong}{alarms * bool(metrics['flagged_rows'])}.\n")
    lines, tested = [], "test_accuracy" in metrics
    for prefix, name in _MODEL_NAMES.items() if held else [("", "cleaned")]:
        own = f"{prefix}validation_accuracy"
        interval = f"{metrics[f'{own}_low']:.1%} to {metrics[f'{own}_high']:.1%}"
        test = [f"{metrics[f'{prefix}test_accuracy']:.1%}"] if tested else []
        lines.append([name, f"{metrics[own]:.1%}", interval, *test])
    measure = f"accuracy on {held:,} trusted rows" if held else "agreement with the labels"
    print_table(["model", measure, "95% interval", *["test accuracy"] * tested], lines)


def print_findings(
    suspects: Suspects, top: int, metrics: dict[str, float], held: int | None
) -> None:
    print(f"The model disputes {suspects.disputed:,} of {counted(suspects.total, 'label')}.")
    if "estimated_wrong_rows" in metrics:
        _print_estimates(metrics, held)
    elif (accuracy := metrics.get("refit_test_accuracy", metrics.get("test_accuracy"))) is not None:
        print(f"Its test accuracy is {accuracy:.1%}.")
    elif held:
        # The first model's, since the refit has trained on these rows.
        accuracy = metrics["validation_accuracy"]
        print(f"Its accuracy is {accuracy:.1%} on the {held:,} validation rows that guided it.")
    if top:
        print()
        print_table(
            ["index", "id", "given label", "suggested label", "suspicion"],
            (
                [row.index, row.id, row.label, row.suggested_label, f"{row.suspicion:.3f}"]
                for row in suspects.items
            ),
        )
