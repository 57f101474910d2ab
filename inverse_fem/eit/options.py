"""What a user may ask of an EIT run."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

from inverse_fem.eit.recordings.selection import Selection


@dataclass(frozen=True)
class Options:
    """These are the arguments of ``inverse-fem eit``. ``image_files`` describes each one."""

    data: Sequence[Path]
    reference: str | Path | Selection | None = None
    device: str | Path | None = None
    out: str | Path | None = None
    overwrite: bool = False
    prior: str = "auto"
    linear: bool = False
    drop: str | None = None
    variable: str | None = None
    frames: Selection | None = None
    quantity: str | None = None
    frequency: float | None = None
    subject: str | None = None
    store: str | None = None
    quiet: bool = False
    resume: bool = False


class Flags(TypedDict, total=False):
    """These are the types of the keywords that ``image_files`` passes on to ``Options``."""

    reference: str | Path | Selection | None
    device: str | Path | None
    out: str | Path | None
    overwrite: bool
    prior: str
    linear: bool
    drop: str | None
    variable: str | None
    frames: Selection | None
    quantity: str | None
    frequency: float | None
    subject: str | None
    store: str | None
    quiet: bool
    resume: bool
