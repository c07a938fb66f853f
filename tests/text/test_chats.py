"""Chats as people write them. What is in a row is either used or reported."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bros_core import DataError, read_dataset
from bros_core._data import read_sample
from testing.pretrained import write_rows


def user(content, **more):
    return {"role": "user", "content": content, **more}


def answer(content, **more):
    return {"role": "assistant", "content": content, **more}


CALL = '{"name": "find", "arguments": {"item": "lamp"}}'
TOOLS = [{"name": "find"}]
FUNCTION = {"name": "find", "arguments": '{"item": "lamp"}'}
WITH_A_CALL = [('[{"name": "find"}]', False), ("Q", False), (CALL, True), ("R", False), ("A", True)]
PAIR = [("Q", False), ("A", True)]
SHAREGPT = [("human", "Q"), ("function_call", CALL), ("observation", "R"), ("gpt", "A")]
FORMS = {
    "parts under value": (
        {"messages": [user([{"type": "text", "value": "Q"}]), answer(["A"])]},
        PAIR,
    ),
    "turns under text": ({"messages": [{"from": "human", "text": "Q"}, answer("A")]}, PAIR),
    "as JSON text": ({"messages": json.dumps([user("Q"), answer("A")])}, PAIR),
    "Gemini": (
        {
            "tools": TOOLS,
            "contents": [
                {"role": "user", "parts": [{"text": "Q"}]},
                {
                    "role": "model",
                    "parts": [{"functionCall": {"name": "find", "args": {"item": "lamp"}}}],
                },
                {
                    "role": "user",
                    "parts": [{"functionResponse": {"name": "find", "response": "R"}}],
                },
                {"role": "model", "parts": [{"text": "A"}]},
            ],
        },
        WITH_A_CALL,
    ),
    "OpenAI": (
        {
            "tools": TOOLS,
            "messages": [
                user("Q"),
                answer(None, tool_calls=[{"id": "1", "type": "function", "function": FUNCTION}]),
                {"role": "tool", "content": "R", "tool_call_id": "1"},
                answer("A"),
            ],
        },
        WITH_A_CALL,
    ),
    "Anthropic": (
        {
            "tools": TOOLS,
            "messages": [
                user("Q"),
                answer(
                    [{"type": "tool_use", "id": "1", "name": "find", "input": {"item": "lamp"}}]
                ),
                user([{"type": "tool_result", "tool_use_id": "1", "content": "R"}]),
                answer("A"),
            ],
        },
        WITH_A_CALL,
    ),
    "ShareGPT": (
        {
            "tools": json.dumps(TOOLS),
            "conversations": [{"from": f, "value": v} for f, v in SHAREGPT],
        },
        WITH_A_CALL,
    ),
    "reasoning": (
        {"messages": [user("Q"), answer("A", reasoning_content="So")]},
        [("Q", False), ("So\nA", True)],
    ),
    "weights": (
        {"messages": [user("Q"), answer("No", weight=0), user("Q"), answer("A", weight=1)]},
        [("Q", False), ("No", False), *PAIR],
    ),
}
PREFERENCES = {
    "flat": {"prompt": "Q", "chosen": "A", "rejected": "B"},
    "after a chat": {"conversations": [user("Q")], "chosen": answer("A"), "rejected": answer("B")},
    "as messages": {"prompt": [user("Q")], "chosen": [answer("A")], "rejected": [answer("B")]},
    "with no prompt": {"chosen": [user("Q"), answer("A")], "rejected": [user("Q"), answer("B")]},
    "with its prompt twice": {"prompt": "Q", "chosen": [user("Q"), answer("A")], "rejected": "B"},
}


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_its_turns_and_no_warning(form, count, tmp_path):
    record, pieces = FORMS[form]
    data = read_dataset(write_rows(tmp_path / "rows", [record] * count))
    assert (len(data.train), data.notes) == (count, ())
    assert read_sample(json.loads(data.train[0])).pieces == pieces


@pytest.mark.parametrize("form", PREFERENCES)
def test_a_preference_pair_teaches_the_chosen_answer_and_says_so(form, tmp_path):
    data = read_dataset(write_rows(tmp_path / "rows", [PREFERENCES[form]] * 2))
    assert read_sample(json.loads(data.train[0])).pieces == PAIR
    assert data.notes == ("train: 2 rows in which 'rejected' is never learned: line 1; line 2.",)


def test_rows_with_nothing_to_learn_are_counted_and_the_rest_keep_their_index(tmp_path):
    good = {"messages": [user("Q"), answer("A")]}
    empty = [{"messages": m} for m in (None, [user("Q")], [user("Q"), answer(None)])]
    data = read_dataset(write_rows(tmp_path / "rows", [None, good, *empty, good]))
    assert data.train.indexes.tolist() == [1, 5]
    assert [note.removeprefix("train: left out 1 row in which ") for note in data.notes] == [
        "there is only null: line 1.",
        "the text is null: line 3.",
        "no turn is the assistant's: line 4.",
        "the answer is empty: line 5.",
    ]
    with pytest.raises(DataError, match=r"line 1: messages is 'null'\. No row has any text"):
        read_dataset(write_rows(tmp_path / "rows", empty))


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ("a != b", "a = b", False),
        (".5", "5", False),
        ("1,5", "1 5", False),
        ("Yes, sir!", "yes sir.", True),
    ],
)
def test_only_sentence_marks_make_no_difference_to_a_repeat(one, other, same):
    first, second = (read_sample({"text": text}).fingerprint() for text in (one, other))
    assert (first == second) == same


WORDS = st.just("@ and more")
_KEYS = st.sampled_from(["text", "value", "content", "thinking", "caption"])
_PART = st.builds(
    lambda kind, key, text: {"type": kind, key: text},
    st.sampled_from(["text", "image"]),
    _KEYS,
    WORDS,
)
_TURN = st.builds(
    lambda role, key, content, more: {"role": role, key: content} | more,
    st.sampled_from(["user", "assistant", "gpt", "system", "tool", "narrator"]),
    st.sampled_from(["content", "value", "text", "parts", "utterance"]),
    st.one_of(WORDS, st.none(), st.lists(st.one_of(_PART, WORDS, st.none()), max_size=2)),
    st.fixed_dictionaries(
        {},
        optional={
            "reasoning": WORDS,
            "note": WORDS,
            "weight": st.sampled_from([0, 1]),
            "tool_calls": st.just([{"function": {"name": "f", "arguments": {"a": "@ and more"}}}]),
        },
    ),
)
_FIELDS = ("system", "text", "prompt", "completion", "chosen", "rejected", "comment")
ROWS = st.fixed_dictionaries(
    {"messages": st.lists(st.one_of(_TURN, st.none()), max_size=4)},
    optional=dict.fromkeys(_FIELDS, WORDS),
)


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(row=ROWS)
def test_every_piece_of_text_is_used_or_reported(tmp_path_factory, row):
    parts = json.dumps(row).split("@")
    line = "".join(f"{part}#{number}#" for number, part in enumerate(parts[:-1])) + parts[-1]
    (path := tmp_path_factory.getbasetemp() / "chat").write_text(f'{{"text": "A"}}\n{line}')
    data = read_dataset(path)
    used = read_sample(json.loads(data.train[1])).text if len(data.train) > 1 else ""
    if any(f"#{number}#" not in used for number in range(len(parts) - 1)):
        assert any("line 2" in note for note in data.notes)
