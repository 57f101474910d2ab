"""How the numbers of a plain table or array are arranged into frames."""

from dataclasses import dataclass

import numpy as np

from inverse_fem import InputError
from inverse_fem.eit.instruments.protocol import Mask, Protocol
from inverse_fem.eit.recordings.stored import Readings

# No object changes a body's readings by half, so a "frame" that far from the last is something
# else: an imaginary part, a phase or a current.
_UNLIKE = 0.5
# A table whose columns are not all frames has at most this many columns.
_MOST_OTHER_COLUMNS = 4


@dataclass(frozen=True, eq=False)
class Layout:
    """A layout says how an array holds frames.

    Attributes:
        frames: The frames, as rows.
        kept: A mask of the complete protocol's readings that they hold.
        were_columns: Whether the file has a column for each frame.
    """

    frames: Readings
    kept: Mask
    were_columns: bool


def usual_subsets(protocol: Protocol) -> list[Mask]:
    """Return masks of all readings, those off driven electrodes, and off their neighbours too."""
    return [np.ones(protocol.size, dtype=bool), ~protocol.driven(), ~protocol.near_driven()]


def arranged(
    array: Readings, protocol: Protocol, by_columns: bool, parts: str | None
) -> Layout | None:
    """Return the frames in an array, if it holds any number of them in any usual layout.

    A table of one frame has a row for each injection, unless only a column for each fits.

    Args:
        array: The numbers as the file has them.
        protocol: The complete protocol, in the order of the file.
        by_columns: Whether a table has a column for each injection, as in the Kuopio sets.
        parts: The device's ``protocol.complex``: how a row holds real and imaginary parts.
    """
    array = np.squeeze(array)
    injections = protocol.currents.shape[1]
    numbers_per_reading = 2 if parts in ("interleaved", "halves") else 1
    for kept in usual_subsets(protocol):
        size = numbers_per_reading * int(kept.sum())
        table = (injections, size // injections) if size % injections == 0 else None
        for transposed in (by_columns, not by_columns):
            candidate = array.T if transposed else array
            in_rows = candidate.ndim <= 2 and candidate.shape[-1:] == (size,)
            in_tables = candidate.shape[-2:] == table
            if size and array.size and (in_rows or in_tables):
                frames = _as_complex(candidate, parts).reshape(-1, size // numbers_per_reading)
                return Layout(frames, kept, transposed and in_rows)
    return None


def _as_complex(array: Readings, parts: str | None) -> Readings:
    """Join the real and imaginary parts in each row, if the device says that it has both."""
    if parts == "interleaved":
        return array[..., ::2] + 1j * array[..., 1::2]
    if parts == "halves":
        real, imaginary = np.split(array, 2, axis=-1)
        return real + 1j * imaginary
    return array


def has_imaginary_frames(layout: Layout, parts: str | None, source: str) -> bool:
    """Return whether every second frame is the imaginary part of the one before it.

    That is so if the device says it, or if four or more frames alternate between two kinds.
    Fewer columns of unlike size or sign could be anything, and are refused.
    """
    frames = layout.frames
    count = len(frames)
    if count > 1 and (np.diff(frames[0]) == 1).all() and frames[0, 0] in (0, 1):
        raise InputError(f"{source}: starts with an index 0, 1, 2, ...; save it without the index")
    if parts == "alternating" and count % 2:
        raise InputError(f"{source}: has {count} columns or rows, not pairs of real and imaginary")
    if parts is not None or count < 2 or np.iscomplexobj(frames):
        return parts == "alternating"

    first = np.nan_to_num(frames[: 2 * _MOST_OTHER_COLUMNS])
    distances = np.linalg.norm(first - first[0], axis=1)
    unlike = (distances > _UNLIKE * np.linalg.norm(first[0])) & first.any(axis=1)
    if count >= 4 and count % 2 == 0 and unlike[1::2].all() and not unlike[::2].any():
        return True

    other_kind = unlike & _of_other_size_or_sign(first)
    if layout.were_columns and count <= _MOST_OTHER_COLUMNS and other_kind[1:].all():
        raise InputError(
            f"{source}: its column 2 is too unlike column 1 to be another frame; in the device's "
            '[protocol], set complex = "alternating" if it is the imaginary part, or "none" if '
            "every column is a frame"
        )
    return False


def _of_other_size_or_sign(frames: Readings) -> Mask:
    """Return a mask of the frames that are far larger or smaller than the first, or opposed."""
    sizes = np.linalg.norm(frames, axis=1)
    other_size = np.minimum(sizes, sizes[0]) < _UNLIKE * np.maximum(sizes, sizes[0])
    other_sign = frames @ frames[0] < -_UNLIKE * sizes * sizes[0]
    return np.asarray(other_size | other_sign)


def without_fillers(layout: Layout, protocol: Protocol) -> Mask:
    """Return a mask of the stored readings that are not zeros that stand in for those left out.

    EIDORS writes such zeros for the driven electrodes, and Swisstom for their neighbours too.
    """
    blank = ~np.any((layout.frames != 0) & ~np.isnan(layout.frames), axis=0)
    candidates = (subset[layout.kept] for subset in reversed(usual_subsets(protocol)))
    return next(measured for measured in candidates if measured.any() and blank[~measured].all())
