"""The exports of Label Studio and Argilla: a record's data, and its answers to each question."""

from collections import Counter
from typing import Any, NamedTuple

KeyPath = tuple[str | int, ...]
_UNNAMED, _FLAT = "label", ".responses"
_ARGILLA = ("status", "_server_id", "inserted_at", "updated_at", "suggestions", "responses")


class Answer(NamedTuple):
    value: Any
    paths: list[KeyPath]
    """Where it stands in the record."""
    disputed: bool


class Annotated(NamedTuple):
    data: dict[KeyPath, Any]
    """By where each field stands. The last key is its name."""
    answers: dict[str, Answer | None]
    """By question."""


def annotated(record: dict[str, Any]) -> Annotated | None:
    """None if it is neither tool's."""
    own: dict[KeyPath, Any] = {("id",): record.get("id")}
    match record:
        case {"data": dict(data), "annotations": list(annotations)}:
            return Annotated(own | _under("data", data), _label_studio(annotations))
        case {"fields": dict(fields), "responses": dict(responses)}:
            own |= _under("fields", fields)
            own |= {(name,): record[name] for name in ("metadata", "vectors") if record.get(name)}
            return Annotated(own, {q: _argilla(q, given) for q, given in responses.items()})
    flat = [name for name in record if name.endswith(_FLAT) and f"{name}.users" in record]
    if not flat:
        return None
    asked = tuple(name.removesuffix("responses") for name in flat)
    kept = (name for name in record if name not in _ARGILLA and not name.startswith(asked))
    answers = {name.removesuffix(_FLAT): _flattened(record, name) for name in flat}
    return Annotated({(name,): record[name] for name in kept}, answers)


def _under(name: str, fields: dict[str, Any]) -> dict[KeyPath, Any]:
    return {(name, key): value for key, value in fields.items()}


def _label_studio(annotations: list[Any]) -> dict[str, Answer | None]:
    """The ground truth counts, or else the first annotation that was not cancelled."""
    given: dict[str, list[tuple[KeyPath, Any]]] = {}
    own = ((n, a) for n, a in enumerate(annotations) if isinstance(a, dict))
    for number, annotation in sorted(own, key=lambda pair: not pair[1].get("ground_truth")):
        results = annotation.get("result")
        for place, result in enumerate(results if isinstance(results, list) else ()):
            match result:
                case {"value": {"choices": value}} | {"value": {"rating": value}}:
                    kind = "choices" if "choices" in result["value"] else "rating"
                    path = "annotations", number, "result", place, "value", kind
                    found = given.setdefault(str(result.get("from_name", _UNNAMED)), [])
                    found += [] if annotation.get("was_cancelled") else [(path, value)]
    return {
        question: Answer(own[0][1], [own[0][0]], any(v != own[0][1] for _, v in own))
        if own
        else None
        for question, own in given.items()
    }


def _argilla(question: str, responses: Any) -> Answer | None:
    own = enumerate(responses if isinstance(responses, list) else ())
    return _majority(
        [
            (("responses", question, number, "value"), each.get("value"))
            for number, each in own
            if isinstance(each, dict) and each.get("status") in (None, "submitted")
        ]
    )


def _flattened(record: dict[str, Any], name: str) -> Answer | None:
    values, states = (record.get(key) for key in (name, f"{name}.status"))
    unsent = (
        {n for n, s in enumerate(states) if s != "submitted"} if isinstance(states, list) else ()
    )
    own = enumerate(values if isinstance(values, list) else ())
    return _majority([((name, number), value) for number, value in own if number not in unsent])


def _majority(given: list[tuple[KeyPath, Any]]) -> Answer | None:
    """In a tie, the first."""
    if not (votes := Counter(repr(value) for _, value in given if value is not None)):
        return None
    agreeing = [each for each in given if repr(each[1]) == votes.most_common(1)[0][0]]
    return Answer(agreeing[0][1], [path for path, _ in agreeing], len(votes) > 1)
