"""Run the paper's experiments, and write docs/results.md with its plots.

Needs mnist/ and cifar10/ in BROS_DATA_DIR or a way to download them, and the Debian packages that
benchmarks/text.py reads.
"""

import argparse
import tempfile
from pathlib import Path
from string import Template

from benchmarks.harness import conclude, server
from benchmarks.paper import mnist, twins
from benchmarks.paper.runs import ROOT, Runs

PARTS = {
    "mnist": mnist.cleaning,
    "representation": twins.representation,
    "mixture": twins.mixture,
    "reweighting": twins.reweighting,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--cache", type=Path, help="keeps finished jobs. Empty it when code changes"
    )
    parser.add_argument("--only", choices=PARTS, action="append", help="the page is not written")
    arguments = parser.parse_args()
    with server() as client, tempfile.TemporaryDirectory() as temporary:
        (cache := arguments.cache or Path(temporary)).mkdir(parents=True, exist_ok=True)
        reports = [PARTS[name](Runs(client, cache)) for name in arguments.only or PARTS]
    fields = {name: text for report in reports for name, text in report.fields.items()}
    print(*fields.values(), sep="\n\n")
    if not arguments.only:
        template = Template(Path(__file__).with_name("results.md.in").read_text())
        (ROOT / "docs" / "results.md").write_text(template.substitute(fields))
    conclude({name: met for report in reports for name, met in report.targets.items()})


if __name__ == "__main__":
    main()
