"""Write the manual's tables of keys from the schemas: ``python scripts/key_reference.py``.

A page asks for the keys of a schema's class with a pair of markers, between which the table goes.
"""

import inspect
import json
import re
from pathlib import Path

from pydantic.fields import FieldInfo

from inverse_fem.eit.instruments import schema as device
from inverse_fem.io.schema import Table, words_of
from inverse_fem.study.schema import domain, measurements, model, problem, solving, unknowns, waves

DOCS = Path(__file__).resolve().parents[1] / "docs"
PAGES = (DOCS / "problem-keys.md", DOCS / "eit-devices.md")

TABLES = {
    name: value
    for module in (problem, model, waves, domain, measurements, unknowns, solving, device)
    for name, value in vars(module).items()
    if inspect.isclass(value) and issubclass(value, Table) and value is not Table
}
"""The classes of both schemas, by name."""

MARKED = re.compile(r"<!-- keys of (\w+) -->\n.*?<!-- end of keys -->", re.DOTALL)


def with_current_keys(page: str) -> str:
    """Return a page's text with each marked table made anew."""

    def marked_table(found: re.Match[str]) -> str:
        name = found[1]
        return f"<!-- keys of {name} -->\n\n{key_table(TABLES[name])}\n\n<!-- end of keys -->"

    return MARKED.sub(marked_table, page)


def key_table(table: type[Table]) -> str:
    """Return a Markdown table of the keys that a class declares itself, without inherited ones."""
    rows = ["| Key | Default | Meaning |", "| --- | --- | --- |"]
    for name in inspect.get_annotations(table):
        field = table.model_fields[name]
        rows.append(f"| `{name}` | {_default(field)} | {_meaning(field)} |")
    return "\n".join(rows)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default is None:
        return ""
    if isinstance(field.default, str):
        return f"`{field.default}`"
    if isinstance(field.default, float):
        return f"{field.default:.3g}"
    return json.dumps(field.default)


def _meaning(field: FieldInfo) -> str:
    words = [f"`{word}`" for word in words_of(field)]
    if not words:
        return str(field.description)
    return f"{', '.join(words[:-1])} or {words[-1]}. {field.description}"


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(with_current_keys(path.read_text("utf-8")), "utf-8")
