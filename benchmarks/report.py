"""Tables of measurements, with the bands that they must stay in, as JSON and as Markdown."""

import json
import os
import platform
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

DOCS = Path(__file__).resolve().parent.parent / "docs"


@dataclass
class Table:
    """Rows of named values. ``misses`` says which left their bands."""

    title: str
    note: str = ""
    rows: list[dict[str, Any]] = field(default_factory=list)
    misses: list[str] = field(default_factory=list)

    def add(self, row: dict[str, Any], bands: dict[str, tuple[float, float]] | None = None) -> None:
        """Add a row; ``bands`` gives the least and the most for some of its columns."""
        self.rows.append(row)
        print("  " + ", ".join(f"{key}: {_cell(value)}" for key, value in row.items()), flush=True)
        for key, (low, high) in (bands or {}).items():
            where = f"row {len(self.rows)}, {key}"
            self.require(
                low <= row[key] <= high, f"{where}: {_cell(row[key])} not in [{low:g}, {high:g}]"
            )

    def require(self, holds: bool, complaint: str) -> None:
        """Record a miss unless something holds."""
        if not holds:
            self.misses.append(complaint)
            print(f"  MISSED: {complaint}", flush=True)

    def markdown(self) -> str:
        """The table under its title, with any misses."""
        columns = list(dict.fromkeys(key for row in self.rows for key in row))
        lines = [columns, ["---"] * len(columns)]
        lines += [[_cell(row.get(column)) for column in columns] for row in self.rows]
        grid = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        misses = "\n".join(f"- Missed: {miss}" for miss in self.misses)
        return "\n\n".join(filter(None, [f"**{self.title}.** {self.note}".strip(), grid, misses]))


def publish(page: str, section: str, tables: list[Table]) -> None:
    """Put tables into ``docs/<page>.json``, and between their markers in ``docs/<page>.md``."""
    record(page, "machine", machine())
    record(page, section, [asdict(table) for table in tables])
    fill(page, "machine", machine())
    fill(page, section, "\n\n".join(table.markdown() for table in tables))


def recorded(page: str) -> dict[str, Any]:
    """Return the content of ``docs/<page>.json``, which is empty before the first run."""
    path = DOCS / f"{page}.json"
    return json.loads(path.read_text("utf-8")) if path.exists() else {}


def record(page: str, key: str, value: Any) -> None:
    """Set one key of ``docs/<page>.json``."""
    text = json.dumps(recorded(page) | {key: value}, indent=1, ensure_ascii=False)
    (DOCS / f"{page}.json").write_text(text + "\n", "utf-8")


def fill(page: str, marker: str, body: str) -> None:
    """Replace the text between a pair of markers in ``docs/<page>.md``."""
    path = DOCS / f"{page}.md"
    opening = f"<!-- {marker} -->"
    closing = f"<!-- /{marker} -->"
    before, _, rest = path.read_text("utf-8").partition(opening)
    _, found, after = rest.partition(closing)
    if not found:
        raise ValueError(f"{path} lacks the markers {opening} and {closing}")
    path.write_text(f"{before}{opening}\n{body}\n{closing}{after}", "utf-8")


def machine() -> str:
    """The processor, memory and main versions."""
    from importlib.metadata import version

    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return (
        f"{found[1] if found else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB; "
        f"Python {platform.python_version()}, FFCx {version('fenics-ffcx')}, "
        f"NumPy {version('numpy')}, SciPy {version('scipy')}."
    )


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "–" if value is None else f"{value:,}" if isinstance(value, int) else str(value)
