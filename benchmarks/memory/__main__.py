"""Peak memory and step time beside textbook MA-SOBA. Needs Linux, 24 GiB and idle cores."""

import argparse
from functools import partial

from benchmarks.harness import conclude
from benchmarks.memory.estimates import estimates
from benchmarks.memory.reported import reported
from benchmarks.memory.scaling import scaling
from benchmarks.memory.sizes import largest, sizes
from benchmarks.memory.tables import headline, hugging_face, in_backward, paper_size, step_time

PARTS = {
    "gpt": partial(headline, "gpt"),
    "vit": partial(headline, "vit"),
    "time": step_time,
    "in_backward": in_backward,
    "280m": paper_size,
    "scaling": scaling,
    "sizes": sizes,
    "largest": largest,
    "llama": hugging_face,
    "reported": reported,
    "estimates": estimates,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append")
    targets: dict[str, bool] = {}
    for name in parser.parse_args().only or PARTS:
        targets |= PARTS[name]()
    conclude(targets)


if __name__ == "__main__":
    main()
