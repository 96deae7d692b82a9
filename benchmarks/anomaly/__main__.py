"""Prints the tables of docs/anomalies.md."""

import argparse

from benchmarks.accuracy.data import MissingDataError
from benchmarks.anomaly import attacks, spikes


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.anomaly", description=__doc__)
    parser.add_argument("table", choices=["spikes", "attacks"])
    parser.add_argument("--seed", type=int, default=2024, help="for hashes and placements")
    parser.add_argument("--spikes", type=int, default=200, help="how many of each size")
    options = parser.parse_args()
    try:
        if options.table == "spikes":
            header, *rows = spikes.table(options.spikes, options.seed)
        else:
            header, *rows = attacks.table(options.seed)
    except MissingDataError as error:
        parser.exit(1, f"{error}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
