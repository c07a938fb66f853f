"""The learned weights, in the forms that other trainers take."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path


def llama_factory_names(names: Iterable[str]) -> list[str]:
    """It splits its list of datasets at commas."""
    aliases: list[str] = []
    for name in (given := list(names)):
        alias = name.replace(",", "_")
        while alias in aliases or (alias != name and alias in given):
            alias += "_"
        aliases.append(alias)
    return aliases


def write_mixture(
    shares: Mapping[str, float], tokens: Mapping[str, float], rows: Mapping[str, int], path: Path
) -> None:
    """`shares` are of tokens. `tokens` and `rows` are each domain's totals."""
    forms: dict[str, object] = {
        "format_version": 1,
        "token_shares": shares,
        # Its samples all have one length, so a share of them is a share of tokens.
        "megatron": {
            "data_path": [text for n, share in shares.items() for text in (str(share), n)]
        },
    }
    if rows:
        # These two draw whole rows, so a domain of long rows must be drawn less often.
        odds = [share * rows[name] / tokens[name] for name, share in shares.items()]
        chances = [each / sum(odds) for each in odds]
        forms["interleave_datasets"] = {"datasets": list(shares), "probabilities": chances}
        forms["llama_factory"] = {
            "dataset": ",".join(llama_factory_names(shares)),
            "mix_strategy": "interleave_under",
            "interleave_probs": ",".join(map(str, chances)),
        }
    path.write_text(json.dumps(forms, indent=2))
