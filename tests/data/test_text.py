import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bros_core._data import load_dataset, read_dataset, save_dataset, summarize
from bros_core._data.base import limits
from bros_core._errors import DataError


def jsonl(*documents, newline="\n"):
    records = ({"text": text, "domain": domain} for domain, text in documents)
    return newline.join(json.dumps(record, ensure_ascii=False) for record in records)


TRAIN = jsonl(("news", "a b a"), ("code", "é"), ("news", "b"))


def word_tokenizer(vocabulary):
    return json.dumps(
        {
            "version": "1.0",
            "truncation": {"max_length": 2, "strategy": "LongestFirst", "stride": 0},
            "padding": {
                "strategy": {"Fixed": 8},
                "direction": "Right",
                "pad_id": 0,
                "pad_type_id": 0,
                "pad_token": "[UNK]",
            },
            "added_tokens": [],
            "pre_tokenizer": {"type": "Whitespace"},
            "model": {"type": "WordLevel", "vocab": vocabulary, "unk_token": "[UNK]"},
        }
    )


def test_bytes_are_the_default_tokens(upload):
    data = read_dataset(upload(TRAIN), upload('{"Text": "xyz", " domain": "law", "url": null}'))
    assert data.domains == ("news", "code")
    assert data.train["news"].tobytes() == b"a b a\nb"
    summary = summarize(data)
    assert summary.vocabulary_size == 256
    assert summary.rows == {"train": 3, "validation": 1}
    assert summary.tokens == {"train": {"news": 7, "code": 2}, "validation": {"law": 3}}
    assert summary.warnings == ["validation has the domain 'law', which train does not."]


def test_a_tokenizer_neither_truncates_nor_pads_and_is_stored(upload, tmp_path):
    source = word_tokenizer({"[UNK]": 0, "</s>": 1, "a": 2, "b": 300})
    save_dataset(read_dataset(upload(TRAIN), tokenizer=upload(source)), tmp_path)
    data = load_dataset(tmp_path)
    assert data.train["news"].tolist() == [2, 300, 2, 1, 300]
    assert data.train["news"].dtype == np.uint16
    assert data.vocabulary_size == 301
    assert data.tokenizer == source


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("{}", "^tokenizer: this is not a Hugging Face"),
        (word_tokenizer({"[UNK]": 0, "a": 1}), "^tokenizer: .*between documents"),
        (word_tokenizer({"</s>": 0, "a": 1, "b": 2}), "tokenizer"),
    ],
    ids=["not one", "no separator", "no unknown token"],
)
def test_unusable_tokenizers(upload, source, message):
    with pytest.raises(DataError, match=message):
        read_dataset(upload(TRAIN), tokenizer=upload(source))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (jsonl(("news", "a")), "at least two"),
        (jsonl(("news", "a"), ("code", "")), "'code' has no text"),
        (TRAIN + '\n{"text": "a"', "line 4, column 13 is not valid JSON"),
        (TRAIN + "\n[1]", "line 4 is not a JSON object"),
        ("// export\n" + TRAIN, "line 1, column 1 is not valid JSON"),
        ('[{"text": "a", "domain": "b"}, 1]', "row 2 is not a JSON object"),
        ('{"body": "a", "domain": "b"}', "named text, but has 'body', 'domain'"),
        ('{"text": "a", "text": "b", "domain": "b"}', "one field named text"),
        ('{"text": null, "domain": "b"}', "line 1: text is 'null'"),
        ('{"text": "\\ud800", "domain": "b"}', "line 1: .*surrogate"),
        ('{"text": "a", "domain": "\\u0000"}', "line 1: .*NUL"),
        ('{"text": ' + "[" * 100_000, "too deep"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(upload, content, message):
    with pytest.raises(DataError, match=f"^train: .*{message}"):
        read_dataset(upload(content))


def test_too_many_domains(upload):
    content = jsonl(*((str(index), "a") for index in range(limits.MAX_DOMAINS + 1)))
    with pytest.raises(DataError, match="line 1001: there are more than 1,000 domains"):
        read_dataset(upload(content))


def test_text_and_tables_do_not_mix(upload):
    with pytest.raises(DataError, match=r"^validation: .*same format"):
        read_dataset(upload(TRAIN), upload("a,label\n1,x\n"))


@settings(derandomize=True, deadline=None, database=None)
@given(
    documents=st.lists(
        st.tuples(st.sampled_from("ab"), st.text('x "\\\0\r\n\x85\u2028\ufeffé🙂', min_size=1))
    ),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
)
def test_every_character_of_every_document_is_kept(upload, documents, newline, encoding):
    documents = [("a", "x"), ("b", "y"), *documents]
    data = read_dataset(upload(jsonl(*documents, newline=newline).encode(encoding)))
    for name in "ab":
        texts = [text for domain, text in documents if domain == name]
        assert data.train[name].tobytes().decode() == "\n".join(texts)
