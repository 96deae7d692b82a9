"""Prints the tables of docs/incidents.md."""

import argparse

from benchmarks.accuracy.data import MissingDataError
from benchmarks.incidents import backbone, darpa, hosts, sketched

TABLES = {
    "hosts": hosts.table,
    "darpa": darpa.table,
    "backbone": backbone.table,
    "sketched": sketched.table,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.incidents", description=__doc__)
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("--seed", type=int, default=2024, help="for hashes and placements")
    options = parser.parse_args()
    try:
        header, *rows = TABLES[options.table](options.seed)
    except MissingDataError as error:
        parser.exit(1, f"{error}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
