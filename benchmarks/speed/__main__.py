"""``python -m benchmarks.speed``: measure, and rewrite the figures in docs/speed.md."""

import argparse
import subprocess
import sys
from importlib import import_module

from threadpoolctl import threadpool_limits

from benchmarks.report import publish

SECTIONS = (
    "nonsmooth",
    "eit",
    "adjoint_peer",
    "regpy_peer",
    "ranks",
    "enlarged",
    "previous",
    "messages",
    "growth",
    "million",
    "overheads",
)


def main() -> int:
    """1 if a ratio misses its target."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    sections = parser.parse_args().only
    if len(sections) > 1:  # a process each, since a child's peak memory starts at its parent's
        command = [sys.executable, "-m", "benchmarks.speed", "--only"]
        return max([subprocess.run([*command, name], check=False).returncode for name in sections])
    print(sections[0], flush=True)
    module = import_module(f"benchmarks.speed.{sections[0]}")
    with threadpool_limits(1):
        tables = module.tables()
    publish("speed", sections[0], tables)
    return int(any(table.misses for table in tables))


if __name__ == "__main__":
    sys.exit(main())
