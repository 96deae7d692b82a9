"""The whole command, in 1 GiB of address space: python -m benchmarks.files.limits

Input past a limit must be refused within two seconds of CPU beyond what a one-line file takes.
Shuffled files of growing size show whether memory grows with them.
"""

import gzip
import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

CAP = 1 << 30
MOST_SECONDS = 2
MIB = 1 << 20
HEADER = b"ts,src,dst,bytes\n"
EVENT = b'{"ts": 1, "src": "a", "dst": "b", "bytes": 1}\n'
CONFIG = {
    "input": {"time": "ts"},
    "memory_limit": "128MiB",
    "matrices": {"m": {"row": "src", "col": "dst", "value": "bytes"}},
    "estimates": {"top": {"kind": "top", "matrix": "m"}},
}
#: Each file is its start, and then its filling so many times.
EXCESSES = {
    "8 GiB of zeros in gzip": (b"", gzip.compress(bytes(8 * MIB)), 1024),
    "8 GiB of rows in gzip": (gzip.compress(HEADER), gzip.compress(b"1,a,b,1\n" * MIB), 1024),
    "a JSON line of 200 MiB": (EVENT * 2 + b'{"src": "', b"a" * MIB, 200),
    "a CSV row of 200 MiB": (HEADER, b"a," * (MIB // 2), 200),
    "200 MiB of [": (b"", b"[" * MIB, 200),
    "nesting a million deep": (EVENT * 2, b'{"a":' * MIB + b"1" + b"}" * MIB, 1),
}


def estimate(folder: Path) -> tuple[int, float, int, str]:
    """The exit status, CPU seconds, peak MiB and what was said."""
    process = subprocess.Popen(
        [sys.executable, "-m", "consumer", "estimate", "-c", folder / "config", folder / "input"],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
    )
    said = process.stderr.read() if process.stderr else ""
    _, status, usage = os.wait4(process.pid, 0)
    seconds = usage.ru_utime + usage.ru_stime
    return os.waitstatus_to_exitcode(status), seconds, usage.ru_maxrss >> 10, said


def write_shuffled(path: Path, rows: int) -> None:
    with path.open("wb") as file:
        file.write(HEADER)
        file.writelines(b"%d,h%d,h%d,1\n" % (n * 7919 % 6000, n, n % 1009) for n in range(rows))


def main() -> int:
    failures = 0
    with tempfile.TemporaryDirectory() as name:
        folder, path = Path(name), Path(name, "input")
        (folder / "config").write_text(json.dumps(CONFIG))
        path.write_bytes(EVENT)
        start_up = min(estimate(folder)[1] for _ in range(2))
        print(f"start-up: {start_up:.2f} s")
        for excess, (start, filling, times) in EXCESSES.items():
            with path.open("wb") as file:
                file.writelines([start, *[filling] * times])
            # The first run may have to compile a kernel.
            status, seconds, peak, said = min(estimate(folder), estimate(folder))
            refused = status in (1, 3) and "limit" in said and seconds - start_up < MOST_SECONDS
            failures += not refused
            print(f"{excess}: {seconds:.2f} s, {peak} MiB, {'refused' if refused else said}")
        for rows in (2_000_000, 8_000_000):
            write_shuffled(path, rows)
            status, seconds, peak, said = estimate(folder)
            failures += status != 0
            print(f"{rows:,} shuffled rows in 100 windows: {seconds:.1f} s, {peak} MiB {said}")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
