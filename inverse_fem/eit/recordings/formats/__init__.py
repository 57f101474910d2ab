"""The instruments' own file formats. A new one takes a module here and a line in `FORMATS`."""

from pathlib import Path

from inverse_fem.eit.recordings.formats import act3, draeger, goe_mf, manchester, sciospec
from inverse_fem.eit.recordings.stored import Format
from inverse_fem.io.files import first_bytes

FORMATS = (
    draeger.FORMAT,
    goe_mf.DRAEGER_FORMAT,
    sciospec.FORMAT,
    manchester.FORMAT,
    act3.FORMAT,
    goe_mf.FORMAT,  # has no header to know it by, so it comes last
)

# This many bytes at the start of a file are enough to tell its format.
_TELLING_BYTES = 4096


def format_of(path: Path) -> Format | None:
    """Return the format that a file's content shows, or None for a plain table or array."""
    start = first_bytes(path, _TELLING_BYTES)
    return next((kind for kind in FORMATS if kind.recognises(path, start)), None)
