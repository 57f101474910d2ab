"""Search in a site that is opened from a folder, with no server and no other host.

A browser refuses to start a worker from a local file, but starts one from text in memory. So the
theme's search worker is put into an ordinary script, which hands it to the browser as text.
"""

import json

from mkdocs.structure.files import Files

_SCRIPT = """if (location.protocol === "file:") {
  const source = new Blob([SOURCE], { type: "text/javascript" });
  window.Worker = class extends Worker {
    constructor() {
      super(URL.createObjectURL(source));
    }
  };
}
"""


def script(files: Files) -> str:
    """Return the script that each page loads before the theme's own."""
    (worker,) = (
        file
        for file in files.javascript_files()
        if file.src_uri.startswith("assets/javascripts/workers/search.")
    )
    return _SCRIPT.replace("SOURCE", json.dumps(worker.content_string))
