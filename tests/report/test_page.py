"""report.html in a browser: whole by itself, and users' text stays text."""

import json
import os
import re
import shutil
import subprocess

import pytest

from inverse_fem.report.statement import without_folders
from tests.commands import run

HOSTILE = "<img src=x onerror=document.title='taken'><script>document.title='taken'</script>"
# Appended to the page, this reports what the browser made of it.
PROBE = """<script>onload = () => { document.body.textContent = "@" + JSON.stringify({
    title: document.title,
    scripts: document.scripts.length,
    widths: [...document.images].map(image => image.naturalWidth),
    text: document.body.innerText,
}) + "@"; }</script>"""
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--dump-dom",
]


def opened(page, folder):
    if (browser := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("Chromium is not installed")
    folder.mkdir()
    # Alone in a folder, it can lean on no other file. The page's policy would forbid the probe.
    text = re.sub(r"<meta http-equiv[^>]*>", "", page.read_text("utf-8"))
    (folder / "page.html").write_text(text + PROBE, "utf-8")
    flags = [
        *FLAGS,
        f"--user-data-dir={folder / 'profile'}",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]
    command = [browser, *flags, (folder / "page.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    return json.loads(dom[dom.index("@{") + 1 : dom.rindex("}@") + 1])


def test_the_page_shows_its_pictures_and_runs_no_text_of_the_users(tmp_path):
    data = tmp_path / "a<b>&.csv"
    rows = "".join(f"{t},{-0.25 * (t / 0.01) ** 0.2:.3f}\n" for t in (0.01, 0.03, 0.1, 0.3, 0.5))
    data.write_text("time,h30\n" + rows)
    settings = [f"description={json.dumps(HOSTILE)}", f"data.file={json.dumps(str(data))}"]
    run("korendijk", tmp_path / "out", *settings)

    seen = opened(tmp_path / "out" / "report.html", tmp_path / "browser")
    assert seen["title"] != "taken"
    assert seen["scripts"] == 1
    assert len(seen["widths"]) >= 2
    assert min(seen["widths"]) > 100
    for words in ("&lt;script&gt;", "a&lt;b&gt;&amp;.csv", "Ss", "onverged"):
        assert words in seen["text"]


def test_a_page_names_files_without_their_folders(tmp_path):
    settings = {"data": {"file": [str(tmp_path / "a.csv"), "logs/b.csv"]}, "source": "1 / c"}
    shown = {"data": {"file": ["a.csv", "logs/b.csv"]}, "source": "1 / c"}
    assert without_folders(settings) == shown
