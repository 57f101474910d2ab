"""The parts that build the site of the manual. They need the extra "docs"."""

import json
import re
import subprocess
import sys

import pytest

import inverse_fem as ifem
from tests.conftest import ROOT

pytest.importorskip("mkdocstrings", reason="the extra 'docs' is not installed")

import nbformat
from mkdocs.exceptions import PluginError

import gallery
import hooks
import notebook_page
import reference
import running
from repository import link_to_repository


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(running, "CACHE", tmp_path / "cache")


def test_every_public_name_has_one_entry():
    text = "\n".join(reference.pages().values())
    entries = re.findall(r"^::: inverse_fem\.(\w+)$", text, re.MULTILINE)
    assert sorted(entries) == sorted(ifem.__all__)
    assert "::: inverse_fem.uncertainty.laplace.Posterior" in text


def test_a_name_from_a_new_module_or_package_finds_a_page():
    assert reference.topic_of("inverse_fem.fem.penalties.new.Name") == "Penalties"
    assert reference.topic_of("inverse_fem.methods.new.Name") == "Parts of a method"
    assert reference.topic_of("inverse_fem.acoustics.new.Name") == "acoustics"


def test_the_overview_links_public_names_and_nothing_else():
    linked = reference.link_public_names("`Log(Q)` and `bounds`")
    assert linked == "[`Log(Q)`][inverse_fem.Log] and `bounds`"
    for text in ("[`solve`](methods.md)", "```\n`solve`\n```"):
        assert reference.link_public_names(text) == text


@pytest.mark.parametrize(
    ("source", "link", "address", "redirected"),
    [
        ("README.md", "docs/eit.md#options", "index.md", "eit.md#options"),
        ("docs/eit.md", "../problems/kaowool.toml", "eit.md", "gallery/kaowool.md"),
        ("docs/eit.md", "../CONTRIBUTING.md", "eit.md", "repository/CONTRIBUTING.md"),
        ("docs/eit.md", "../.ci/run", "eit.md", "repository/dot-ci/run.md"),
        ("CONTRIBUTING.md", "docs/api.md", "repository/CONTRIBUTING.md", "../api.md"),
        ("docs/eit.md", "../missing.toml", "eit.md", "../missing.toml"),
        ("docs/eit.md", "https://example.org/a", "eit.md", "https://example.org/a"),
    ],
)
def test_links_are_redirected_but_not_in_code(source, link, address, redirected):
    code = f" `[a]({link})`\n```\n[a]({link})\n```\n"
    pages = link_to_repository({ROOT / source: f"[`a`]({link}){code}"})
    assert pages[address] == f"[`a`]({redirected}){code}"


def test_a_bar_in_a_tables_code_loses_its_backslash():
    assert hooks.on_page_markdown(r"| `a\|b` | c\|d |") == r"| `a|b` | c\|d |"
    assert hooks.on_page_markdown(r"`a\|b`") == r"`a\|b`"


def test_a_linked_file_gets_a_page_with_its_text():
    pages = link_to_repository({ROOT / "README.md": "[a](LICENSE) [b](meshes)"})
    assert (ROOT / "LICENSE").read_text().strip() in pages["repository/LICENSE.md"]
    assert "cylinder.geo" in pages["repository/meshes.md"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "complaint"),
    [("#the-λ-rule", None), ("#nowhere", "no such anchor"), ("missing.md", "is not found")],
)
def test_a_broken_link_or_anchor_fails_the_build(link, complaint, tmp_path):
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs" / "index.md").write_text(f"# The λ rule\n\n[a]({link})\n", "utf-8")
    (tmp_path / "mkdocs.yml").write_text(
        f"INHERIT: {ROOT / 'mkdocs.yml'}\nhooks: []\nwatch: []\nplugins: []\nnav: [index.md]\n"
    )
    command = [sys.executable, "-m", "mkdocs", "build", "--strict"]
    finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (finished.returncode == 0) == (complaint is None), finished.stderr
    assert complaint is None or complaint in finished.stderr


def test_the_cache_follows_its_inputs_and_keeps_no_failure(tmp_path):
    source = tmp_path / "source.txt"
    copies = []

    def copy(folder):
        copies.append(source.read_text())
        if copies[-1] == "bad":
            raise ValueError("bad")

    for text in ("first", "first", "second"):
        source.write_text(text)
        running.cached("copy", [source], copy)
    source.write_text("bad")
    for _ in range(2):
        with pytest.raises(ValueError, match="bad"):
            running.cached("copy", [source], copy)
    assert copies == ["first", "second", "bad", "bad"]


@pytest.mark.slow
def test_a_gallery_page_has_the_picture_the_command_and_the_source(tmp_path, monkeypatch):
    text = (ROOT / "problems" / "diagonal.toml").read_text()
    (tmp_path / "problems").mkdir()
    (tmp_path / "problems" / "diagonal.toml").write_text(text)
    monkeypatch.setattr(gallery, "ROOT", tmp_path)
    pages = gallery.pages()
    assert pages["gallery/diagonal/reconstruction.png"].startswith(b"\x89PNG")
    for part in ("(diagonal/reconstruction.png)", "inverse-fem run diagonal", "converged", text):
        assert part in pages["gallery/diagonal.md"]
    assert "(diagonal.md)" in pages["gallery/index.md"]


def test_the_gallery_shows_a_problems_python_too():
    sources = gallery.sources(ROOT / "problems" / "groundwater.toml")
    assert [path.name for path in sources] == ["groundwater.toml", "groundwater.py"]


@pytest.mark.slow
def test_a_failed_problem_fails_the_build(tmp_path):
    (tmp_path / "unknown.toml").touch()
    with pytest.raises(PluginError, match="no shipped problem"):
        gallery.run(tmp_path / "unknown.toml")


def write_notebook(path, code):
    cells = [nbformat.v4.new_markdown_cell("# Title"), nbformat.v4.new_code_cell(code)]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), path)
    return path


@pytest.mark.slow
def test_a_notebook_is_shown_and_offered_with_its_outputs(tmp_path):
    pages = notebook_page.pages(write_notebook(tmp_path / "sum.ipynb", "print(6 * 7)"))
    assert "\n42\n" in pages["sum.md"]
    assert json.loads(pages["sum.ipynb"])["cells"][1]["outputs"][0]["text"] == ["42\n"]


@pytest.mark.slow
def test_an_error_in_a_notebook_fails_the_build(tmp_path):
    with pytest.raises(PluginError, match="ZeroDivisionError"):
        notebook_page.pages(write_notebook(tmp_path / "error.ipynb", "1 / 0"))
