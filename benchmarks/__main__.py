"""The default engine beside POT: ``python -m benchmarks [--only SECTION ...] [--data FOLDER]``.

Run it with nothing else on the machine. P(n) is the time of ``ot.dist`` plus an uncapped
``ot.emd2`` on the same family at size n, measured in the same run.
"""

import argparse
from pathlib import Path

from benchmarks import behaviour, real_data, speed
from benchmarks.measure import print_machine

SIZES = [16, 64, 128, 256, 1000, 4000, 10_000, 100_000, 1_000_000]


def main() -> None:
    sections = {
        "families": lambda: speed.exact(options.sizes, options.plot),
        "eps": lambda: speed.approximate(max(options.sizes)),
        "peers": speed.against_approximations,
        "cores": speed.second_core,
        "shapes": speed.awkward_shapes,
        "data": lambda: options.data and real_data.run(options.data),
        "behaviour": behaviour.run,
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    parser.add_argument("--sizes", nargs="+", type=int, default=SIZES, help="for the families")
    parser.add_argument("--data", type=Path, help="a folder with dotmark/ and tsplib/ in it")
    parser.add_argument(
        "--plot", type=Path, default=Path("build/time_against_n.png"), help="where to draw"
    )
    options = parser.parse_args()
    if options.data and not options.data.is_dir():
        parser.error(f"--data: {options.data} is not a folder")
    print_machine()
    for name in options.only:
        sections[name]()


if __name__ == "__main__":
    main()
