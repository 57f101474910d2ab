"""Invert one survey with pyGIMLi's defaults, and print its fit as a line of JSON.

This runs under pyGIMLi's interpreter, so it imports nothing of ours. It draws and stores nothing.
"""

import json
import sys

import numpy as np
import pygimli
from pygimli.physics import ert

# A file without errors gets this relative one.
DEFAULT_ERROR = 0.03
# pyGIMLi makes no mesh for boreholes, so they get a grid with cells of this size, in m.
GRID_STEP = 0.1
# That grid goes this many cells beyond the electrodes, to each side and downwards.
GRID_MARGIN = 4
# Beyond it, the mesh goes on for this many cells, each twice as wide as the last.
PADDING_CELLS = 7


def borehole_mesh(x, z):
    """Return a grid around buried electrodes, with padding that is not inverted for."""
    margin = GRID_MARGIN * GRID_STEP
    columns = np.arange(x.min() - margin, x.max() + margin + GRID_STEP / 2, GRID_STEP).round(6)
    rows = np.arange(z.min() - margin, GRID_STEP / 2, GRID_STEP).round(6)
    padding = GRID_STEP * np.cumsum(2.0 ** np.arange(1, PADDING_CELLS + 1))
    mesh = pygimli.createGrid(
        x=np.concatenate([columns[0] - padding[::-1], columns, columns[-1] + padding]),
        y=np.concatenate([rows[0] - padding[::-1], rows]),
        worldBoundaryMarker=True,
    )
    centres = np.array(mesh.cellCenters())
    is_inside = (columns[0] < centres[:, 0]) & (centres[:, 0] < columns[-1])
    is_inside &= centres[:, 1] > rows[0]
    mesh.setCellMarkers(np.where(is_inside, 2, 1).tolist())
    return mesh


def main(path):
    data = ert.load(path)
    x = np.array(pygimli.x(data))
    heights = np.array(pygimli.y(data)) + np.array(pygimli.z(data))
    is_buried = len(np.unique(x)) < len(x)
    mesh = borehole_mesh(x, heights) if is_buried else None
    if is_buried:
        for number, place in enumerate(zip(x, heights, strict=True)):
            data.setSensorPosition(number, pygimli.Pos(*place))

    if not data.haveData("k"):
        has_relief = np.ptp(heights) > 0 and not is_buried
        data["k"] = ert.createGeometricFactors(data, numerical=has_relief, skipCache=True, dim=2)
    if not data.haveData("rhoa"):
        data["rhoa"] = data["k"] * data["r"]
    if not data.haveData("err"):
        data["err"] = np.full(data.size(), DEFAULT_ERROR)

    manager = ert.ERTManager(data)
    # Without this, pyGIMLi's Jacobian is zero on a machine with two cores, and it fits nothing.
    manager.fop._core.setThreadCount(1)  # noqa: SLF001
    manager.invert(mesh=mesh)
    fit = {"cells": len(manager.model), "chi2": manager.inv.chi2(), "version": pygimli.__version__}
    print(json.dumps(fit))


if __name__ == "__main__":
    main(sys.argv[1])
