"""The files that a user trains with: the rows, and the settings that give the same elsewhere."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from bros_core._data import ANSWER, Sample, Turn, release
from bros_core._tasks.mixture.budget.corpus import Corpus
from bros_core._tasks.mixture.budget.forms import converted
from bros_core._tasks.mixture.budget.model import content_of
from bros_core._tasks.mixture.budget.plan import Plan
from bros_core._tasks.mixture.export import llama_factory_names

# Reading one row brings in the pages around it too.
_ROWS_IN_MEMORY = 64


def write_rows(corpus: Corpus, plan: Plan, decode: Callable[[Any], str] | None, path: Path) -> None:
    """With `decode`, which turns ids into text, they are converted to one form."""
    lines = corpus.rows.lines

    def written(line: str) -> str:
        if not decode:
            return line
        if isinstance(content := content_of(line), list):
            content = Sample((Turn(ANSWER, decode(content)),), chat=False)
        return converted(content, corpus.forms)

    with path.open("w", encoding="utf-8", newline="\n") as file:
        for block in plan.blocks():
            for number, row in enumerate(block.tolist()):
                file.write(written(lines[row]) + "\n")
                if not number % _ROWS_IN_MEMORY:
                    release(lines.content)


def trainer_settings(corpus: Corpus, plan: Plan) -> dict[str, Any]:
    """None of them leaves a source's tokens to chance, or stops when a small one runs out."""
    used = [source for source, rows in enumerate(plan.rows) if rows]
    names, rows = [corpus.names[s] for s in used], plan.rows[used].tolist()
    shares = (plan.tokens / plan.tokens.sum()).tolist()
    aliases = llama_factory_names(names)
    return {
        "token_shares": dict(zip(corpus.names, shares, strict=True)),
        "interleave_datasets": {
            "datasets": names,
            "seed": plan.seed,
            "repeats": [-(-int(plan.rows[s]) // len(corpus.members[s])) for s in used],
            "rows": rows,
            "probabilities": [count / sum(rows) for count in rows],
            "stopping_strategy": "all_exhausted_without_replacement",
        },
        "llama_factory": {
            "dataset": ",".join(aliases),
            "mix_strategy": "concat",
            "num_train_epochs": 1,
            "dataset_info": {
                alias: {"file_name": name, "num_samples": count}
                for alias, name, count in zip(aliases, names, rows, strict=True)
            },
        },
        "megatron": {
            "data_path": [text for s in used for text in (str(shares[s]), corpus.names[s])],
            "split": "100,0,0",
            "train_tokens": int(plan.tokens.sum()),
        },
    }
