"""Damaged files of every form, with bounds checks on: python -m benchmarks.files.fuzz [SECONDS]

A file may be refused, or have records rejected. Any other exception is a finding.
"""

import io
import logging
import os
import random
import sys
import tempfile
import time

MARKET = "%%MatrixMarket matrix "
MORE_SAMPLES = [
    MARKET + "coordinate real skew-symmetric\n%\n3 3 2\n2 1 -1.5D+2\n3 1 4\n",
    MARKET + "coordinate pattern symmetric\n30 30 2\n20 1\n3 3\n",
    MARKET + "array integer symmetric\n2 2\n1\n0\n-3\n",
    '# edges\n a  b 1,5 60 # note\n"c d"\te\t2\t60\n',
]
SIGNS = b'\0\t\n\r "#%,-.019;[\\]e{}\x80\xef\xff'


def mutated(data: bytes, chance: random.Random) -> bytes:
    for _ in range(chance.choice([1, 1, 2, 8])):
        at, span = chance.randrange(len(data) + 1), chance.choice([0, 1, 1, 4, 999])
        sign = bytes([chance.choice(SIGNS)])
        patch = chance.choice([b"", sign, sign, sign * 20, chance.randbytes(1), data[at // 2 : at]])
        data = data[:at] + patch + data[at + span :]
    return data


def main(seconds: float) -> None:
    from consumer.common.errors import MatsketchError
    from consumer.files import EventFiles, source
    from tests.files.support import config
    from tests.files.test_forms import FORMS, flow_message

    logging.disable()
    samples = [
        s.encode() if isinstance(s, str) else s for s in [*FORMS.values(), *MORE_SAMPLES * 5]
    ]
    samples += [(flow_message(1500, 9) + after) * 4 for after in (b"", b"\n") * 3]
    chance, files, count = random.Random(1), EventFiles(config(), ["-"]), 0
    while time.process_time() < seconds:
        data = mutated(chance.choice(samples), chance)
        source.CHUNK_BYTES = chance.choice([16, 4096])
        sys.stdin = io.TextIOWrapper(io.BytesIO(data))
        try:
            list(files)
        except MatsketchError:
            pass
        except Exception:
            print(f"after {count:,} files: {data!r}")
            raise
        count += 1
    print(f"{count:,} files in {seconds:g} s of CPU, and no finding")


if __name__ == "__main__":
    # Kernels that were compiled without the checks must not come from the cache.
    with tempfile.TemporaryDirectory() as cache:
        os.environ.update(NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=cache)
        main(float(sys.argv[1]) if len(sys.argv) > 1 else 600)
