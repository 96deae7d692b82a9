"""What tests and benchmarks share: data, tools, real brokers and real service processes."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
