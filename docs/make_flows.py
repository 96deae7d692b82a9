"""Prints made-up flows as goflow2's JSON, for the tutorial. Needs only Python.

python make_flows.py           the last 40 minutes, with a flood 5 minutes before the end
python make_flows.py --live    normal traffic for the last 10 seconds
"""

import argparse
import json
import random
import time

SECOND = 10**9
MINUTE = 60 * SECOND
CLIENTS = [f"10.0.0.{number}" for number in range(1, 51)]
SERVERS = [f"192.0.2.{number}" for number in range(1, 21)]
VICTIM = "192.0.2.80"


def print_flow(time_ns: int, source: str, destination: str, size: int) -> None:
    flow = {
        "time_received_ns": time_ns,
        "src_addr": source,
        "dst_addr": destination,
        "bytes": size,
    }
    print(json.dumps(flow))


def pick(hosts: list[str]) -> str:
    """The first hosts are the busiest, as in a real network."""
    return random.choices(hosts, [1 / rank for rank in range(1, len(hosts) + 1)])[0]


def print_normal_traffic(start: int, end: int) -> None:
    for time_ns in range(start, end, SECOND // 10):
        print_flow(time_ns, pick(CLIENTS), pick(SERVERS), random.randint(10_000, 90_000))


def print_flood(start: int) -> None:
    """For one minute, 5,000 hosts send one flow each to the victim."""
    for number in range(5_000):
        source = f"198.18.{number // 250}.{number % 250 + 1}"
        print_flow(start + number * MINUTE // 5_000, source, VICTIM, 20_000)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--live", action="store_true")
    now = time.time_ns()
    if parser.parse_args().live:
        print_normal_traffic(now - 10 * SECOND, now)
        return
    random.seed(1)  # Everyone sees the figures that the tutorial shows.
    end = now - now % MINUTE
    print_normal_traffic(end - 40 * MINUTE, end)
    print_flood(end - 5 * MINUTE)


if __name__ == "__main__":
    main()
