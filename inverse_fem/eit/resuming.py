"""Whether a result folder holds the work of the same input, so that a run may go on with it."""

import hashlib
import json
from pathlib import Path

import numpy as np

from inverse_fem import InputError, __version__
from inverse_fem.eit.journal import Summary
from inverse_fem.eit.outputs.checkpoint import stored_fingerprint
from inverse_fem.eit.session import Session


def fingerprint(session: Session) -> dict[str, str]:
    """Return a digest of each thing that the images depend on. The names of files do not count."""
    recording = session.recording
    protocol = recording.protocol
    body = session.body
    options = session.options

    frames = hashlib.sha256(recording.indices.tobytes())
    for batch in recording.batches():
        frames.update(batch.tobytes())
    # Another processor may round the last digits of a mesh differently.
    points = np.round(body.nodes.points / body.radius, 6) + 0.0
    device = [session.device.description, f"{body.radius:.6g}", points, body.footprints.nonzero()]
    patterns = [protocol.currents, protocol.measurements, protocol.positions()]
    choices = [options.prior, options.linear, session.subject, session.store]
    return {
        "device": _digest([*device, *patterns]),
        "options": _digest([*choices, session.screening.dropped, recording.quantity]),
        "frames": frames.hexdigest()[:16],
        "reference": _digest([recording.reference]),
        "version of inverse-fem": __version__,
    }


def has_checkpoint(folder: Path, expected: dict[str, str]) -> bool:
    """Return whether a folder holds an unfinished recording. Refuse one of other input."""
    found = stored_fingerprint(folder)
    if found is not None:
        _require_same(folder, found, expected)
    return found is not None


def finished_summary(folder: Path, expected: dict[str, str]) -> Summary | None:
    """Return the summary of a finished recording in a folder. Refuse one of other input."""
    try:
        summary = json.loads((folder / "result.json").read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    if not isinstance(summary, dict) or "fingerprint" not in summary:
        return None
    _require_same(folder, summary["fingerprint"], expected)
    return None if "unfinished" in summary else summary


def _require_same(folder: Path, found: dict[str, str], expected: dict[str, str]) -> None:
    changed = [name for name in expected if found.get(name) != expected[name]]
    if changed:
        raise InputError(
            f"cannot resume {folder}: its run differs from this one in the "
            f"{' and the '.join(changed)}; give the same input, or leave out --resume"
        )


def _digest(parts: list[object]) -> str:
    text = json.dumps(parts, sort_keys=True, default=lambda array: array.tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:16]
