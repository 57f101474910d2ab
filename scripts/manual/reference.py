"""The API pages: every name in ``inverse_fem/__init__.pyi``, grouped by its module.

The source is read and never imported. mkdocstrings then renders each docstring.
"""

import re
from collections.abc import Iterable

import griffe

from repository import ROOT, Pages

TOPICS = {
    "Solving": [
        "uncertainty.solving",
        "core.result",
        "core.status",
        "core.errors",
        "io.checkpoint",
    ],
    "Models from a weak form": ["fem.stationary", "fem.transient", "fem.stepping", "fem"],
    "Built-in models": ["models.diffusion", "models.elasticity", "models"],
    "Models in NumPy": ["core.arrays", "core"],
    "Meshes": ["fem.domains", "io.meshes"],
    "Unknowns": ["fem.unknowns", "fem.spaces"],
    "Shapes": ["fem.geometry"],
    "Observations": ["fem.observations"],
    "Noise and outliers": ["noise"],
    "Methods": [
        "methods.method",
        "methods.published",
        "methods.least_squares",
        "methods.most_probable",
    ],
    "Parts of a method": ["methods"],
    "Penalties": ["methods.penalties", "fem.penalties"],
    "Stopping rules": ["methods.stopping", "methods.plateau"],
    "Uncertainty": ["uncertainty.laplace", "uncertainty.sampling", "uncertainty"],
    "Derivative checks": ["core.checks"],
    "Pictures": ["report"],
    "Problem files": ["study.load", "study"],
    "EIT": ["eit"],
    "Geoelectrical surveys": ["ert.job", "ert.formats", "ert.survey", "ert.inversion", "ert"],
}
"""The title of each page, with the packages and modules whose public names it shows, in order."""


def public_names() -> dict[str, str]:
    """Return the dotted path that each public name is imported from."""
    stub = ROOT / "inverse_fem" / "__init__.pyi"
    return griffe.visit("inverse_fem", stub, stub.read_text("utf-8")).imports


def topic_of(path: str) -> str:
    """Return the page's title for a dotted path.

    The longest match in ``TOPICS`` decides. A package that has none gets a page of its own.
    """
    parts = path.split(".")[1:]
    while parts:
        for title, modules in TOPICS.items():
            if ".".join(parts) in modules:
                return title
        parts.pop()
    return path.split(".")[1]


def pages() -> Pages:
    """Return a page for each topic that has a public name."""
    package = griffe.load("inverse_fem", search_paths=[ROOT], allow_inspection=False)
    public = public_names()
    topics: dict[str, list[str]] = {title: [] for title in TOPICS}
    for name, path in public.items():
        topics.setdefault(topic_of(path), []).append(name)
    shown = {package[name].canonical_path for name in public}

    result: Pages = {}
    for title, names in topics.items():
        if not names:
            continue
        names.sort(key=lambda name: _rank(title, public[name]))
        lines = [f"# {title}", _summary(package[name] for name in names)]
        lines += [f"::: inverse_fem.{name}" for name in names]
        for path, function in _returned_classes(package[name] for name in names).items():
            if path not in shown:
                shown.add(path)
                heading = f"{path.rpartition('.')[2]}, which {function} returns"
                lines.append(f"::: {path}\n    options:\n      heading: {heading}")
        result[f"api/{title.lower().replace(' ', '-')}.md"] = "\n\n".join(lines) + "\n"
    return result


def link_public_names(text: str) -> str:
    """Return the Markdown with each public name that starts a piece of code linked to its entry."""
    public = public_names()

    def linked(match: re.Match[str]) -> str:
        name = match["name"]
        return f"[{match[0]}][inverse_fem.{name}]" if name in public else match[0]

    block = r"(?ms:^```.*?^```)"
    link = r"\[[^]\n]*\]\("
    call = r"`(?P<name>\w+)(\([^`\n]*)?`"
    return re.sub(rf"{block}|{link}|{call}|`[^`\n]+`", linked, text)


def _rank(title: str, path: str) -> int:
    """Return the place of a name's module among those that ``TOPICS`` lists for the page."""
    for place, module in enumerate(TOPICS.get(title, [])):
        if path.startswith(f"inverse_fem.{module}."):
            return place
    return 0


def _summary(members: Iterable[griffe.Alias]) -> str:
    """Return a table of the names, each with the first paragraph of its docstring."""
    rows = ["| Name | Purpose |", "| --- | --- |"]
    for member in members:
        paragraph = member.docstring.value.split("\n\n")[0] if member.docstring else ""
        purpose = " ".join(paragraph.split()).removesuffix(" Collective.").replace("|", r"\|")
        rows.append(f"| [`{member.name}`][inverse_fem.{member.name}] | {purpose} |")
    return "\n".join(rows)


def _returned_classes(members: Iterable[griffe.Alias]) -> dict[str, str]:
    """Return the paths of the package's classes that the functions return, each with a function."""
    classes: dict[str, str] = {}
    for member in members:
        if not member.is_function or not isinstance(member.returns, griffe.ExprName):
            continue
        path = member.returns.canonical_path
        if path.startswith("inverse_fem.") and member.modules_collection[path].is_class:
            classes.setdefault(member.modules_collection[path].canonical_path, member.name)
    return classes
