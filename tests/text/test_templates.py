"""Tokens and loss masks beside those of transformers, with the templates that TRL trains with."""

from pathlib import Path

import pytest
import transformers

from bros_core._data import read_sample
from bros_core._models.pretrained import chat_template
from bros_core._models.pretrained.chat_formatter import tokenized
from bros_core._training import IGNORED, Change
from tests.text.test_chats import answer, user

pytestmark = pytest.mark.slow

SYSTEM = {"role": "system", "content": "Be brief."}
TURNS = [user("In the shed or the loft?"), answer("shed"), user("And it?"), answer("On the porch.")]
ITEM = {"type": "object", "properties": {"item": {"type": "string", "description": "A thing."}}}
TOOLS = [
    {"type": "function", "function": {"name": "find", "description": "Finds.", "parameters": ITEM}}
]
CALL = {
    "id": "abcdefghi",
    "type": "function",
    "function": {"name": "find", "arguments": {"item": "lamp"}},
}
RESULT = {"role": "tool", "content": "attic", "tool_call_id": "abcdefghi"}
CALLING = {
    "tools": TOOLS,
    "messages": [user("Where?"), answer("", tool_calls=[CALL]), RESULT, answer("Up.")],
}
THOUGHT = {"reasoning_content": "It was moved.", "thinking": "It was moved."}
THINKING = {"messages": [user("Where?"), answer("Up.", **THOUGHT)]}
FAMILIES = (
    "cohere2 deepseekv3 gemma3 gemma4 gptoss llama3 llama3_1 mistral phi3 phi4 qwen2_5 smollm2"
)
AS_TRL = [
    *((family, {"messages": [SYSTEM, *TURNS]}) for family in FAMILIES.split()),
    ("gemma", {"messages": TURNS}),
    *((family, CALLING) for family in ("gemma4", "gptoss", "llama3_1", "qwen2_5")),
    *((family, THINKING) for family in ("gptoss", "qwen3")),
]


@pytest.fixture(scope="module")
def with_template():
    import trl

    tokenizer = transformers.AutoTokenizer.from_pretrained("HuggingFaceTB/SmolLM2-135M-Instruct")

    def load(name):
        path = Path(trl.__file__).parent / "chat_templates" / f"{name}.jinja"
        tokenizer.chat_template = path.read_text("utf-8")
        return tokenizer

    return load


def ours(chat, tokenizer, longest=2000):
    return tokenized(read_sample(chat), tokenizer, longest, two_sided=False)


def learned(tokens, tokenizer):
    return tokenizer.decode([token for token in tokens.targets if token != IGNORED])


def is_as_trl(family, chat, with_template):
    found = ours(chat, with_template(family))
    given = {"conversation": chat["messages"], "tools": chat.get("tools"), "return_dict": True}
    ids = with_template(family).apply_chat_template(**given)["input_ids"]
    marked = with_template(f"{family}_training").apply_chat_template(
        **given, return_assistant_tokens_mask=True
    )
    targets = [
        t if on else IGNORED
        for t, on in zip(marked["input_ids"], marked["assistant_masks"], strict=True)
    ]
    return found[:3] == (ids[:-1], targets[1:], Change.NONE)


@pytest.mark.parametrize(("family", "chat"), AS_TRL, ids=lambda each: str(each)[:12])
def test_tokens_are_those_of_transformers_and_masks_those_of_trl(family, chat, with_template):
    assert is_as_trl(family, chat, with_template)


def test_the_comparison_notices_an_answer_that_is_found_by_its_text(with_template, monkeypatch):
    def searched(self, whole, number, done):
        return whole.find(self._turns[number].content, done)

    monkeypatch.setattr(chat_template._MarkedChat, "_own_start", searched)
    assert not is_as_trl("phi3", {"messages": TURNS}, with_template)


def test_a_template_that_drops_earlier_reasoning_is_followed_and_reported(with_template):
    chat = {"messages": [user("Where?"), answer("<think>Hm.</think>Here."), *THINKING["messages"]]}
    found = ours(chat, tokenizer := with_template("qwen3"))
    assert (
        found.inputs
        == tokenizer.apply_chat_template(chat["messages"], return_dict=True)["input_ids"][:-1]
    )
    last = "<think>\nIt was moved.\n</think>\n\nUp.<|im_end|>\n"
    assert learned(found, tokenizer) == f"Here.<|im_end|>\n{last}"
    assert found.changes == Change.REASONING_DROPPED


@pytest.mark.parametrize(
    ("family", "chat", "seen", "taught", "changes"),
    [
        (
            "gemma",
            {"messages": [SYSTEM, *TURNS[2:]]},
            "user\nBe brief.\n\nAnd it?",
            "On the",
            "SYSTEM_JOINED",
        ),
        (
            "gemma",
            {"messages": [TURNS[0], *TURNS[2:]]},
            "loft?\n\nAnd it?",
            "On the",
            "TURNS_JOINED",
        ),
        ("smollm2", CALLING, '"description": "Finds."', '{"name": "find", "arg', "TOOLS_AS_TEXT"),
        ("deepseekv3", CALLING, '"description": "Finds."', "<｜tool▁calls▁begin", "TOOLS_AS_TEXT"),
        ("deepseek_r1_distill", THINKING, "Where?", "It was moved.\n\nUp.", "REASONING_AS_TEXT"),
    ],
)
def test_what_a_template_cannot_write_is_kept_in_another_way(
    family, chat, seen, taught, changes, with_template
):
    found = ours(chat, tokenizer := with_template(family))
    assert seen in tokenizer.decode(found.inputs) and found.changes == Change[changes]
    assert learned(found, tokenizer).lstrip(">").startswith(taught) and "attic" not in learned(
        found, tokenizer
    )


def test_a_long_chat_keeps_its_last_answers_and_its_bos(with_template):
    tokenizer = with_template("llama3")
    found = ours({"messages": [*TURNS * 9, user("So?"), answer("Found at last.")]}, tokenizer, 100)
    assert found.cut and len(found.inputs) == 99 and found.inputs[0] == tokenizer.bos_token_id
    assert learned(found, tokenizer).count("On the porch.<|eot_id|>") == 1
    assert learned(found, tokenizer).endswith("Found at last.<|eot_id|>")
