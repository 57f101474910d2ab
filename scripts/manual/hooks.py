"""The MkDocs hooks that add the home page, the API pages, the gallery and the notebook.

Nothing is written into docs/. What takes long to make is kept in build/manual/.
"""

import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import gallery
import notebook_page
import offline_search
import reference
from repository import ROOT, Pages, link_to_repository


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the generated pages to those of docs/, and make all their links stay in the site."""
    manual = {file.src_uri: file.content_string for file in files.documentation_pages()}
    manual["api.md"] = reference.link_public_names(manual["api.md"])
    sources = {ROOT / "docs" / address: text for address, text in manual.items()}
    sources[ROOT / "README.md"] = (ROOT / "README.md").read_text("utf-8")
    sources[ROOT / "CONTRIBUTING.md"] = (ROOT / "CONTRIBUTING.md").read_text("utf-8")

    api_pages = reference.pages()
    gallery_pages = gallery.pages()
    _extend_section(config.nav, "API", api_pages)
    _extend_section(config.nav, "Gallery", gallery_pages)

    pages = link_to_repository(sources) | api_pages | gallery_pages
    pages |= notebook_page.pages(Path(config.docs_dir, "notebook.ipynb"))
    pages[config.extra["polyfills"][0]] = offline_search.script(files)
    for address, content in pages.items():
        if replaced := files.get_file_from_path(address):
            files.remove(replaced)
        files.append(File.generated(config, address, content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Unescape the bars in a table's code: GitHub needs the backslash, and MkDocs would show it."""
    lines = markdown.split("\n")
    for number, line in enumerate(lines):
        if line.startswith("|"):
            lines[number] = re.sub(r"`[^`]+`", lambda code: code[0].replace(r"\|", "|"), line)
    return "\n".join(lines)


def _extend_section(navigation: Any, title: str, pages: Pages) -> None:
    """Append the Markdown pages to the section of the navigation that has this title.

    An index is left out, since mkdocs.yml names it.
    """
    (section,) = (entry[title] for entry in navigation if title in entry)
    for address in pages:
        if address.endswith(".md") and not address.endswith("/index.md"):
            section.append(address)
