"""Reading a job spec from YAML or JSON, as people save them."""

import json
import math
import re
from pathlib import Path
from typing import Any

import yaml

from bros_core._data.base import limits
from bros_core._data.base.checks import UNSTORABLE, located, quoted
from bros_core._data.files.decoding import read_text
from bros_core._errors import DataError

_TAG = "tag:yaml.org,2002:"
_INTEGER = re.compile(r"[+-]?\d+(_\d+)*", re.ASCII)
_FLOAT = re.compile(r"[+-]?(\d+(_\d+)*(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_RAW_ONLY_IN_JSON = re.compile(r"[\x7f-\x9f\u2028\u2029\ufffe\uffff]")
_FENCE_OR_COMMENT = re.compile(r"(?m)^(```\w*|[ \t]*//.*)$")
_QUOTED_OR_NO_BREAK = re.compile(r"""'[^'\n]*'|"[^"\n]*"|\xa0""")
_JSON_STRING_OR_TAB = re.compile(r'"(?:[^"\\]|\\.)*"?|\t')


class _Loader(yaml.SafeLoader):
    """Leaves plain scalars untyped: YAML 1.1 reads 1e-3 as text, 010 as 8 and 1:30 as 90."""

    def resolve(self, kind: type[yaml.Node], value: Any, implicit: Any) -> str:
        if kind is yaml.ScalarNode:
            return "plain" if implicit[0] else f"{_TAG}str"
        return f"{_TAG}map" if kind is yaml.MappingNode else f"{_TAG}seq"


def read_spec_file(path: Path | str) -> dict[str, Any]:
    """The file's fields as plain JSON values. Raises DataError."""
    with located(str(path)):
        text = read_text(Path(path), limits.MAX_SPEC_BYTES)
        root = _compose(_json_as_yaml(_as_typed(text)))
        if root is None:
            raise DataError("the file is empty. A spec needs at least a task and a dataset.")
        if not isinstance(root, yaml.MappingNode):
            raise DataError("a spec is a mapping of fields, such as `steps: 100`.")
        spec: dict[str, Any] = _Builder().build(root, depth=0)
        return spec


def _as_typed(text: str) -> str:
    """Undo what copying from a page or an editor adds. Every line keeps its number."""
    text = _FENCE_OR_COMMENT.sub("", text)
    text = _QUOTED_OR_NO_BREAK.sub(lambda found: " " if found[0] == "\xa0" else found[0], text)
    # Beside spaces, a tab's width would be a guess.
    if not re.search(r"(?m)^\t* +[^\s#]", text):
        text = re.sub(r"(?m)^\t+", lambda tabs: "  " * len(tabs[0]), text)
    return text


def _json_as_yaml(text: str) -> str:
    """JSON goes through the YAML parser, which knows the line of every key.

    Only JSON allows tabs as spacing, and a few raw characters in strings, so those are respelled.
    """
    if not text.lstrip().startswith("{"):
        return text
    return _JSON_STRING_OR_TAB.sub(_respell, text)


def _respell(match: re.Match[str]) -> str:
    if match[0] == "\t":
        return " "
    return _RAW_ONLY_IN_JSON.sub(lambda raw: f"\\u{ord(raw[0]):04x}", match[0])


def _compose(text: str) -> yaml.Node | None:
    try:
        # The scanner's time grows with the square of the depth, so that is checked as it goes.
        depth = 0
        for event in yaml.parse(text, _Loader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > limits.MAX_SPEC_DEPTH:
                raise _refusal(event, "the values are nested too deeply.")
        # A closing `---` starts a second, empty document.
        documents = [node for node in yaml.compose_all(text, _Loader) if node.value != ""]
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        assert mark is not None
        hint = " Indent with spaces, not tabs." if "'\\t'" in str(error.problem) else ""
        context = ""
        if error.context and error.context_mark:
            context = f" ({error.context} from line {error.context_mark.line + 1})"
        # The line before is shown too, since a fault is often noticed one line late.
        near = "\n".join(text.split("\n")[max(mark.line - 1, 0) : mark.line + 1])
        raise DataError(
            f"line {mark.line + 1}, column {mark.column + 1}: {error.problem}{context}, "
            f"near {quoted(near)}.{hint}"
        ) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise DataError(f"line {line} holds a control character. Remove it.") from None
    except DataError:
        raise
    except (ValueError, OverflowError):
        raise DataError("a \\U escape names no character. Correct it.") from None
    if len(documents) > 1:
        raise _refusal(documents[1], "a second document starts here. Keep one spec in a file.")
    return documents[0] if documents else None


def _refusal(at: yaml.Node | yaml.Event, reason: str) -> DataError:
    assert at.start_mark is not None
    return DataError(f"line {at.start_mark.line + 1}: {reason}")


class _Builder:
    """Builds values from nodes, counting each use of an alias against the limit."""

    def __init__(self) -> None:
        self.values = 0

    def build(self, node: yaml.Node, depth: int) -> Any:
        self.values += 1 + (len(node.value) // 64 if isinstance(node.value, str) else 0)
        if self.values > limits.MAX_SPEC_VALUES or depth > limits.MAX_SPEC_DEPTH:
            raise _refusal(node, "the spec expands to too many values. Use fewer aliases.")
        if isinstance(node, yaml.MappingNode) and node.tag == f"{_TAG}map":
            return self._mapping(node, depth + 1)
        if isinstance(node, yaml.SequenceNode) and node.tag == f"{_TAG}seq":
            return [self.build(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.ScalarNode) and node.tag == f"{_TAG}str":
            return _string(node)
        if isinstance(node, yaml.ScalarNode) and node.tag == "plain":
            return _plain_scalar(node)
        raise _refusal(node, f"the tag {quoted(node.tag)} is not supported. Remove it.")

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise _refusal(key_node, "a field's name must be plain text.")
            key = _string(key_node)
            if key in lines:
                raise _refusal(
                    key_node, f"{quoted(key)} is already set on line {lines[key]}. Keep one."
                )
            # {upper: 0,2} is valid YAML for upper = 0 and a field named 2.
            if node.flow_style and (value_node.tag, value_node.value) == ("plain", ""):
                raise _refusal(
                    key_node,
                    f"{quoted(key)} has no value. Write `name: value`, and numbers with a "
                    "decimal point and no commas.",
                )
            lines[key] = key_node.start_mark.line + 1
            fields[key] = self.build(value_node, depth)
        merges = any((key.tag, key.value) == ("plain", "<<") for key, _ in node.value)
        merged = fields.pop("<<") if merges else []
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise _refusal(node, "`<<` merges mappings only.")
            fields = defaults | fields
        return fields


def _string(node: yaml.ScalarNode) -> str:
    # JSON escapes a character beyond U+FFFF as two surrogates, which PyYAML leaves apart.
    text: str = json.loads(json.dumps(node.value))
    if UNSTORABLE.search(text):
        raise _refusal(node, f"{quoted(text)} holds a NUL or a lone surrogate. Remove it.")
    return text


def _plain_scalar(node: yaml.ScalarNode) -> object:
    text = node.value.strip()
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if not _FLOAT.fullmatch(text):
        return text
    if len(text) > 100 or not math.isfinite(float(text)):
        raise _refusal(node, f"{quoted(text)} is too large for a number. Quote it if it is text.")
    return int(text) if _INTEGER.fullmatch(text) else float(text)
