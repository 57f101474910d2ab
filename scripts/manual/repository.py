"""Links that leave docs/ work in a clone. This module gives their targets a place in the site."""

import posixpath
import re
from pathlib import Path

type Pages = dict[str, str | bytes]
"""The contents of files, by their addresses in the site."""

ROOT = Path(__file__).resolve().parents[2]
"""The top folder of the repository."""

_CODE_OR_LINK = re.compile(
    r"(?ms:^ *```.*?^ *```)"  # a block of code,
    r"|`[^`\n]+`"  # code in a line,
    r"|\]\((?![a-z]+:|/)(?P<target>[^)#\s]+)"  # or the path of a relative link
)
_PICTURES = (".png", ".jpg", ".svg")
_LANGUAGES = {".py": "python", ".toml": "toml", ".yml": "yaml", ".cff": "yaml", ".sh": "sh"}


def address_of(path: Path) -> str:
    """Return the address in the site of a file or a folder of the repository."""
    if path == ROOT / "README.md":
        return "index.md"
    if path == ROOT / "problems":
        return "gallery/index.md"
    if path.parent == ROOT / "problems" and path.suffix == ".toml":
        return f"gallery/{path.stem}.md"
    if path.is_file() and path.is_relative_to(ROOT / "docs"):
        return path.relative_to(ROOT / "docs").as_posix()
    # MkDocs leaves out whatever starts with a dot.
    parts = [re.sub(r"^\.", "dot-", part) for part in path.relative_to(ROOT).parts]
    address = posixpath.join("repository", *parts)
    return address if path.suffix in (".md", *_PICTURES) else f"{address}.md"


def link_to_repository(sources: dict[Path, str]) -> Pages:
    """Return the pages with their links redirected, and a page for each file that they link to.

    A link to a missing file stays as it is, for MkDocs to report.

    Args:
        sources: Markdown texts, by the paths that their links start from.
    """
    pages: Pages = {}
    waiting = dict(sources)
    while waiting:
        source, text = waiting.popitem()
        pages[address_of(source)], targets = _redirect(source, text)
        for target in targets:
            address = address_of(target)
            if not address.startswith("repository/") or address in pages:
                continue
            if target.suffix in _PICTURES:
                pages[address] = target.read_bytes()
            elif target.suffix == ".md":
                waiting.setdefault(target, target.read_text("utf-8"))
            else:
                pages[address] = f"# {target.relative_to(ROOT).as_posix()}\n\n{listing(target)}"
    return pages


def listing(path: Path) -> str:
    """Return a file's text, or the names in a folder, as a Markdown block of code."""
    if path.is_dir():
        names = [entry.name for entry in path.iterdir() if entry.name != "__pycache__"]
        return code_block("\n".join(sorted(names)))
    return code_block(path.read_text("utf-8"), _LANGUAGES.get(path.suffix, "text"))


def code_block(text: str, language: str = "text") -> str:
    """Return the text as a Markdown block of code, even if it holds such a block itself."""
    return f"````{language}\n{text.rstrip()}\n````\n"


def _redirect(source: Path, text: str) -> tuple[str, list[Path]]:
    """Return the text with addresses in the site as its links, and the files that they name."""
    folder = posixpath.dirname(address_of(source)) or "."
    targets = []

    def redirected(match: re.Match[str]) -> str:
        if match["target"] is None:
            return match[0]
        target = (source.parent / match["target"]).resolve()
        if not target.exists() or not target.is_relative_to(ROOT):
            return match[0]
        targets.append(target)
        return "](" + posixpath.relpath(address_of(target), folder)

    return _CODE_OR_LINK.sub(redirected, text), targets
