"""Six domains of real text from Debian's packages, and one of random bytes."""

import gzip
import json
import subprocess
import sysconfig
from collections.abc import Iterable
from pathlib import Path

import numpy as np

JUNK = "random"
_PACKAGES = "bible-kjv fortunes-de fortunes-es manpages python3.11-doc"
_DOMAIN_CHARACTERS, _DOCUMENT_CHARACTERS = 800_000, 2000


def _read(files: Iterable[Path]) -> str:
    contents = (
        gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()
        for file in sorted(files)
        if not file.is_symlink()
    )
    return "\n".join(content.decode(errors="ignore") for content in contents)


def _fortunes(language: str) -> str:
    indexes = Path("/usr/share/games/fortunes", language).glob("*.dat")
    return _read(index.with_suffix("") for index in indexes)


def _bible() -> str:
    try:
        return subprocess.check_output(["bible", "-l80", "gen1:1-rev22:21"], text=True)
    except FileNotFoundError:
        return ""


def write_domains(path: Path) -> None:
    """As JSON Lines, shuffled so that the held-out end of a domain is like the rest of it."""
    rng = np.random.default_rng(0)
    domains = {
        "bible": _bible(),
        "german": _fortunes("de"),
        "spanish": _fortunes("es"),
        "code": _read(Path(sysconfig.get_path("stdlib")).glob("*.py")),
        "python docs": _read(Path("/usr/share/doc/python3.11/html/_sources").glob("library/*.txt")),
        "man pages": _read(Path("/usr/share/man/man7").glob("*.gz")),
        # A document must be text, so each random byte becomes its Latin-1 character.
        JUNK: rng.bytes(_DOMAIN_CHARACTERS).decode("latin-1"),
    }
    with path.open("w") as file:
        for name, text in domains.items():
            if len(text) < _DOMAIN_CHARACTERS // 2:
                raise SystemExit(f"Too little text for '{name}'. Run: apt install {_PACKAGES}")
            starts = rng.permutation(range(0, len(text), _DOCUMENT_CHARACTERS))
            for start in starts[: _DOMAIN_CHARACTERS // _DOCUMENT_CHARACTERS]:
                document = text[start : start + _DOCUMENT_CHARACTERS]
                print(json.dumps({"domain": name, "text": document}), file=file)
