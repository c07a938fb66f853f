"""The prompt of `bros jobs review`. Each decision is stored as soon as it is made."""

from contextlib import suppress
from http import HTTPStatus

from bros_client._http import Client
from bros_client._output import plain
from bros_client._transport import ClientError, Json

_CHOICES = ("accept", "keep", "label", "drop", "skip", "undo", "quit")
_MAX_CLASSES = 50


def review_rows(client: Client, job_id: str, proposed: Json) -> None:
    rows, classes = proposed["items"], proposed["classes"]
    at, decided = 0, list[int]()
    with suppress(EOFError):
        while True:
            if at < len(rows):
                _show(rows[at], f"{at + 1} of {len(rows)}")
            # The last decision can be taken back too.
            choice = _choose(_CHOICES if at < len(rows) else _CHOICES[-2:])
            if choice == "quit":
                return
            if choice == "skip":
                at += 1
            elif choice == "undo" and not decided:
                print("There is nothing to undo here. See `bros jobs decide --help`.")
            elif choice == "undo":
                at = decided.pop()
                client.undo(proposed["dataset_id"], rows[at]["index"])
            elif decision := _relabel(classes) if choice == "label" else {"action": choice}:
                if _stored(client, job_id, {"index": rows[at]["index"], **decision}):
                    decided.append(at)
                at += 1


def _stored(client: Client, job_id: str, decision: Json) -> bool:
    try:
        client.decide(job_id, [decision], on_conflict="refuse")
    except ClientError as error:
        if error.status != HTTPStatus.CONFLICT:
            raise
        print(f"{_line(error)} Whose decision is to stand?")
        if _choose(("mine", "theirs")) == "theirs":
            return False
        client.decide(job_id, [decision])
    return True


def _show(row: Json, place: str) -> None:
    name = f", id {_line(row['id'])}" if row.get("id") else ""
    why = "drawn at random" if row.get("reason") == "random" else "doubtful"
    print(f"\n{place}: row {row['index']}{name} ({why}, suspicion {row['suspicion']:.2f})")
    for column, value in (row.get("values") or {}).items():
        print(f"    {_line(column)}: {_line(value)}")
    if row.get("image"):
        print("    This row is an image, which the web page shows.")
    print(f"  given:     {_line(row['label'])}\n  suggested: {_line(row['suggested_label'])}")


def _line(value: object) -> str:
    return " ".join(plain(value).splitlines())


def _choose(choices: tuple[str, ...]) -> str:
    prompt = ", ".join(f"[{choice[0]}]{choice[1:]}" for choice in choices)
    while True:
        typed = input(f"{prompt}? ").strip().lower()
        for choice in choices:
            if typed and choice.startswith(typed):
                return choice


def _relabel(classes: list[str]) -> Json | None:
    if len(classes) <= _MAX_CLASSES:
        print(f"The classes: {', '.join(map(_line, classes))}")
    while typed := input("Which label (Enter goes back)? ").strip():
        begun = [name for name in classes if name.casefold().startswith(typed.casefold())]
        if typed in classes or len(begun) == 1:
            return {"action": "relabel", "label": typed if typed in classes else begun[0]}
        shown = ", ".join(map(_line, begun[:_MAX_CLASSES]))
        print(f"That could be {shown}." if begun else "No class starts so.")
    return None
