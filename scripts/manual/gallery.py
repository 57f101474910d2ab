"""The gallery: each shipped problem is run as it stands, and gets a page with what it drew."""

import json
import subprocess
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from mkdocs.exceptions import PluginError

from repository import ROOT, Pages, code_block, listing
from running import cached, environment

_PICTURES = {
    "reconstruction.png": "The reconstruction",
    "fit.png": "The readings, and their fit",
    "sensitivity.png": "How the readings change with each number",
    "uncertainty.png": "The uncertainty",
    "posterior.png": "The posterior",
    "predictions.png": "The predictions",
    "convergence.png": "The convergence",
}
"""The captions of a run's pictures, in the order of its page."""

_GROUPS = {
    "Study: ": "Studies with no Python",
    "Example: ": "Weak forms in Python",
    "": "Built-in models, and problems from the papers",
}
"""The heading in the index, by the start of a problem's description."""

_RUNS_AT_ONCE = 2
"""This many problems run side by side, each in a process of its own."""

_INTRODUCTION = """# Gallery

Every shipped problem, run as it stands when this site was built. All of the data here is simulated;
[Studies](../studies.md) and [EIT](../eit.md) show fits to measured data.
"""


def pages() -> Pages:
    """Return the index, and each problem's page and pictures."""
    result: Pages = {}
    cards: dict[str, list[str]] = {prefix: [] for prefix in _GROUPS}
    paths = sorted((ROOT / "problems").glob("*.toml"))
    with ThreadPoolExecutor(_RUNS_AT_ONCE) as pool:
        folders = list(pool.map(run, paths))

    for path, folder in zip(paths, folders, strict=True):
        name = path.stem
        description = tomllib.loads(path.read_text("utf-8"))["description"]
        prefix = next(prefix for prefix in _GROUPS if description.startswith(prefix))
        description = _capitalised(description.removeprefix(prefix))

        results = folder / "results" / name
        drawn = _drawn(results)
        for picture in drawn:
            result[f"gallery/{name}/{picture}"] = (results / picture).read_bytes()
        printed = (folder / "printed.txt").read_text("utf-8")
        result[f"gallery/{name}.md"] = _page(path, description, drawn, printed)
        thumbnail = f"![{_PICTURES[drawn[0]]}]({name}/{drawn[0]})"
        cards[prefix].append(f"- [{thumbnail}**{name}**]({name}.md)<br>{description}")

    index = [_INTRODUCTION]
    for prefix, heading in _GROUPS.items():
        index += [f"## {heading}", '<div class="grid cards gallery" markdown>']
        index += ["\n".join(cards[prefix]), "</div>"]
    return result | {"gallery/index.md": "\n\n".join(index)}


def run(path: Path) -> Path:
    """Return the folder in which the shipped problem has run, with what it printed.

    Raises:
        PluginError: The run failed, or did not converge.
    """

    def make(folder: Path) -> None:
        finished = subprocess.run(
            _command(path),
            cwd=folder,
            env=environment(),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )
        if finished.returncode != 0:
            raise PluginError(
                f"{path.stem} ended with the status {finished.returncode}:\n{finished.stdout}"
            )
        (folder / "printed.txt").write_text(finished.stdout, "utf-8")

    return cached(f"gallery/{path.stem}", sources(path), make)


def sources(path: Path) -> list[Path]:
    """Return a problem file, and the files beside it that it names."""
    text = path.read_text("utf-8")
    return [path, *(file for file in sorted(path.parent.iterdir()) if f'"{file.name}"' in text)]


def _command(path: Path) -> list[str]:
    return ["inverse-fem", "run", path.stem, "--quiet"]


def _drawn(results: Path) -> list[str]:
    """Return a run's pictures, the most telling first. For a few numbers, that is the fit."""
    drawn = [picture for picture in _PICTURES if (results / picture).exists()]
    summary = json.loads((results / "result.json").read_text("utf-8"))
    if summary.get("estimates"):
        drawn.sort(key=lambda picture: picture != "fit.png")
    return drawn


def _capitalised(text: str) -> str:
    """Return the text with a capital, unless it starts with a symbol such as k(T)."""
    return text[0].upper() + text[1:] if text[:2].isalpha() else text


def _page(path: Path, description: str, drawn: list[str], printed: str) -> str:
    name = path.stem
    parts = [f"# {name}", f"{description}. The data is simulated."]
    parts.append(f"![{_PICTURES[drawn[0]]}]({name}/{drawn[0]})")
    parts += ["## Command", code_block(" ".join(_command(path)), "sh")]
    parts.append(code_block(printed, "{ .text .output .no-copy }"))
    parts.append("## Source")
    for source in sources(path):
        parts += [f"`problems/{source.name}`", listing(source)]
    for picture in drawn[1:]:
        parts += [f"## {_PICTURES[picture]}", f"![{_PICTURES[picture]}]({name}/{picture})"]
    return "\n\n".join(parts)
