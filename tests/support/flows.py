"""CESNET's IPFIX capture: sending it to a collector, and what it truly holds."""

import csv
import socket
from collections import Counter
from pathlib import Path

from tests.support.data import shared_data
from tests.support.processes import HOST
from tests.support.waiting import wait_until

TOTAL_BYTES = 49_001_404
FLOWS = 3_979


def bytes_by_source():
    """From the capture's decoded twin, which no collector here had a part in."""
    sums = Counter()
    with shared_data("cesnet-flows.csv").open() as file:
        for flow in csv.DictReader(file):
            sums[flow["src"]] += int(flow["bytes"])
    return sums


def send_capture(port):
    """Each message goes once the last was taken from the socket, so UDP drops none."""
    capture = shared_data("cesnet.ipfix").read_bytes()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        while capture:
            wait_until(lambda: _queued_bytes(port) == 0, "the collector to read", interval=0.01)
            length = int.from_bytes(capture[2:4])
            sender.sendto(capture[:length], (HOST, port))
            capture = capture[length:]


def _queued_bytes(port):
    """What waits at a UDP port, by Linux's table of sockets; None while nothing listens there."""
    for line in Path("/proc/net/udp").read_text().splitlines()[1:]:
        _, address, _, _, queues, *_ = line.split()
        if address.endswith(f":{port:04X}"):
            return int(queues.partition(":")[2], 16)
    return None
