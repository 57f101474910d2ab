"""Measure the speed, and rewrite the figures in docs/speed.md and docs/speed.json."""

import argparse
import statistics
import sys
import time
from importlib import import_module
from pathlib import Path

from benchmarks.report import fill, publish, record, recorded
from benchmarks.speed.runs import Build, Stopwatch

# Each section is a module with a function ``tables``, and a pair of markers in the page.
SECTIONS = ("scale", "eit", "adjoint", "nonsmooth", "ranks", "messages")
# A time or a peak memory may be at most this many times the other build's.
WORST_RATIO = 1.2


def measure_section(name: str, stopwatch: Stopwatch) -> None:
    """Measure one section, and record its tables, its duration, the load and the builds' ratios."""
    print(name, flush=True)
    began = time.perf_counter()
    tables = import_module(f"benchmarks.speed.{name}").tables(stopwatch)
    conditions = {"seconds": time.perf_counter() - began}
    if stopwatch.loads:
        conditions["load"] = statistics.mean(stopwatch.loads)
    publish("speed", name, tables)
    fill("speed", "conditions", describe_conditions(_extend("conditions", {name: conditions})))
    if stopwatch.ratios:
        fill("speed", "builds", describe_ratios(_extend("builds", stopwatch.ratios)))


def _extend(key: str, entries: dict[str, dict]) -> dict[str, dict]:
    """Add entries to those that other sections recorded under a key, and return them all."""
    entries = recorded("speed").get(key, {}) | entries
    record("speed", key, entries)
    return entries


def describe_conditions(sections: dict[str, dict[str, float]]) -> str:
    """Return a sentence on how busy the machine was."""
    loads = [section["load"] for section in sections.values() if "load" in section]
    if not loads:
        return ""
    return f"The sections ran at mean load averages of {min(loads):.1f} to {max(loads):.1f}."


def describe_ratios(ratios: dict[str, dict[str, float]]) -> str:
    """Return a Markdown list with the range of the builds' ratios, and the worst job."""
    lines = []
    for quantity in ("time", "memory"):
        values = {job: ratio[quantity] for job, ratio in ratios.items()}
        worst = max(values, key=values.__getitem__)
        lines.append(
            f"- {quantity.capitalize()}: {min(values.values()):.2f} to {values[worst]:.2f}, "
            f"with a median of {statistics.median(values.values()):.2f}. "
            f"The highest is for *{worst}*."
        )
    return "\n".join(lines)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    parser.add_argument(
        "--compare",
        type=Path,
        metavar="PYTHON",
        help="also time our side of each figure under this interpreter, in turns with this one",
    )
    arguments = parser.parse_args()
    if arguments.compare and not arguments.compare.is_file():
        parser.error(f"--compare needs the path of an interpreter; {arguments.compare} is no file")
    return arguments


def main() -> int:
    """Return 1 if a figure is over a fifth worse than under the other build, and otherwise 0."""
    arguments = _arguments()
    build = Build(Path(sys.executable))
    other = Build(arguments.compare.absolute()) if arguments.compare else None
    status = 0
    for name in arguments.only:
        stopwatch = Stopwatch(build, other)
        measure_section(name, stopwatch)
        for job, ratio in stopwatch.ratios.items():
            print(f"  {job}: {ratio['time']:.2f} of the time, {ratio['memory']:.2f} of the memory")
            if max(ratio.values()) > WORST_RATIO:
                print(f"  That is over a fifth worse than under {arguments.compare}.")
                status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
