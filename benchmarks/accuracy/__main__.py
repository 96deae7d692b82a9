"""Run cases, store their results, and rebuild the table and plot from all that are stored."""

import argparse
import sys

from benchmarks.accuracy import harness, report
from benchmarks.accuracy.data import MissingDataError


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"default: all of {', '.join(harness.groups())}")
    parser.add_argument("-k", "--only", default="", help="cases whose name holds this text")
    parser.add_argument("--seeds", type=int, help="a trial run of so many seeds, not stored")
    parser.add_argument("--report", action="store_true", help="only rebuild the table and plot")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(harness.groups()):
        parser.error(f"no group is named {', '.join(sorted(unknown))}")
    if options.report:
        report.write()
        return 0
    passed = [
        _run(group, case, options.seeds)
        for group in options.groups or harness.groups()
        for case in harness.cases_of(group)
        if options.only in case.name
    ]
    if not passed:
        parser.error(f"no case has {options.only!r} in its name")
    if not (options.groups or options.only or options.seeds):
        report.write()
    return 0 if all(passed) else 1


def _run(group: str, case: harness.Case, seeds: int | None) -> bool:
    try:
        result = harness.run(case, seeds, sweep=seeds is None)
    except MissingDataError as missing:
        print(f"{case.name}: not run, as {missing}", file=sys.stderr)
        return False
    if seeds is None:
        report.store(group, result)
    print(f"{report.row(result)} {result['cpu_seconds']} s", flush=True)
    return not harness.shortfalls(result)


if __name__ == "__main__":
    sys.exit(main())
