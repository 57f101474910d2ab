"""This lays the readings of a flat specimen, measured in three dimensions, into its plane."""

import warnings

import numpy as np

from inverse_fem.io.tables.readings.readings import Readings

_FLATNESS = 0.02
"""On a flat specimen, z varies by at most this share of the size."""


def lay_flat(readings: Readings) -> None:
    """Remove z and the third component from displacements that were measured on a plane z = c."""
    labels = readings.labels
    if readings.values is None or not {"x", "y", "component"} <= labels.keys():
        return
    notes = readings.sources[0].notes
    if "z" in labels:
        size = max(np.ptp(labels["x"]), np.ptp(labels["y"]))
        relief = np.ptp(labels["z"])
        if relief > _FLATNESS * size:
            return
        del labels["z"]
        notes.append(f"The mesh is plane, so z is left out; it varies by {relief:.3g}")

    is_in_plane = labels["component"] != 3
    if is_in_plane.all() or not is_in_plane.any():
        return
    sizes = np.abs(np.nan_to_num(readings.values))
    largest = sizes[~is_in_plane].max()
    note = f"The mesh is plane, so the third component is left out; it reaches {largest:.3g}"
    notes.append(note)
    if largest > sizes[is_in_plane].max():
        warnings.warn(f"{readings.path}: {note}, which is more than the others do", stacklevel=2)
    vars(readings).update(vars(readings.select(is_in_plane)))
