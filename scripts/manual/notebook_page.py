"""The notebook: it is executed, and becomes a page and a download with its outputs."""

import base64
import tempfile
from pathlib import Path

import nbformat
from mkdocs.exceptions import PluginError
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from traitlets.config import Config

from repository import Pages, code_block
from running import cached, environment

_CELL_SECONDS = 600
"""A cell that runs for longer than this is taken to hang."""


def pages(path: Path) -> Pages:
    """Return the notebook's page, its pictures, and the executed notebook itself."""
    folder = cached(path.stem, [path], lambda folder: _execute(path, folder))
    executed = folder / path.name
    result: Pages = {path.name: executed.read_bytes()}
    parts = []
    for cell in nbformat.read(executed, as_version=4).cells:
        if cell.cell_type != "code":
            parts.append(cell.source)
            continue
        parts.append(code_block(cell.source, "python"))
        for output in cell.outputs:
            data = output.get("data", {})
            if "image/png" in data:
                address = f"{path.stem}-{len(result)}.png"
                result[address] = base64.b64decode(data["image/png"])
                parts.append(f"![The figure that the code above draws]({address})")
            else:
                text = output.get("text") or data.get("text/plain", "")
                parts.append(code_block(text, "{ .text .output .no-copy }"))
    download = f'[Download the notebook]({path.name}){{ .md-button download="{path.name}" }}'
    parts.insert(1, download)
    result[f"{path.stem}.md"] = "\n\n".join(parts)
    return result


def _execute(path: Path, folder: Path) -> None:
    """Run the notebook in the folder, and write it there with its outputs."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as sockets:  # so that the kernel opens no network port
        client = NotebookClient(
            notebook,
            config=Config(KernelManager={"transport": "ipc", "ip": f"{sockets}/kernel"}),
            timeout=_CELL_SECONDS,
            record_timing=False,
            coalesce_streams=True,
        )
        try:
            client.execute(cwd=str(folder), env=environment())
        except CellExecutionError as error:
            raise PluginError(f"{path.name} failed: {error}") from error
    nbformat.write(notebook, folder / path.name)
