"""The service under load and under faults. Needs what the tests need, and idle cores."""

import argparse

from benchmarks.harness import conclude
from benchmarks.service.latency import submissions
from benchmarks.service.overhead import overhead
from benchmarks.service.scale import scale
from benchmarks.service.soak import FAULTS, SEED, soak
from benchmarks.service.streams import streams


def main() -> None:
    parts = {
        "scale": scale,
        "submissions": submissions,
        "streams": streams,
        "overhead": overhead,
        "soak": soak,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append")
    parser.add_argument("--faults", type=int, default=FAULTS, help="of the soak")
    parser.add_argument("--seed", type=int, default=SEED, help="of the soak")
    arguments = parser.parse_args()
    parts["soak"] = lambda: soak(arguments.faults, arguments.seed)
    conclude({k: v for name in arguments.only or parts for k, v in parts[name]().items()})


if __name__ == "__main__":
    main()
