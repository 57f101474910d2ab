"""Time a Gauss–Newton step or a frame of EIT, in inverse_fem or in pyEIT, on the same triangles.

The arguments are a name in ``TASKS`` and the cell size. Both codes have 16 electrodes, adjacent
patterns and 208 readings. pyEIT has point electrodes and one unknown for each triangle, and runs
with the settings of its own examples.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

import inverse_fem as ifem

# The body is the unit disk, with 16 electrodes.
TANK = ifem.Tank.even(1.0, 16, 4.0, first=180, clockwise=True)
# Our time for a step is the mean over this many.
STEPS = 5
# An inclusion circles the tank in this many frames.
FRAMES = 200


class Phantom:
    """The tank on a mesh, with its electrode model."""

    def __init__(self, cell_size: float) -> None:
        self.body = TANK.body(MPI.COMM_SELF, cell_size)
        self.model = ifem.ElectrodeModel(self.body, ifem.Protocol.named(16).undriven(), 0.01)
        self.reference = self.model(1.0)

    def frames(self) -> np.ndarray:
        """Return the readings while an inclusion circles the tank."""
        angles = 2 * np.pi * np.arange(FRAMES) / FRAMES
        centres = 0.5 * np.column_stack([np.cos(angles), np.sin(angles)])
        points = self.body.nodes.points
        return np.array([self.model(conductivity(points, centre)) for centre in centres])

    def imager(self) -> ifem.Imager:
        """Return the full method, with the empty tank as its reference."""
        return ifem.Imager(self.body, self.model.protocol, self.reference)

    def pyeit_solver(self) -> Any:
        """Return pyEIT's solver on the same triangles."""
        # Only the build that runs the peers has pyEIT.
        from pyeit.eit import jac, protocol
        from pyeit.mesh import PyEITMesh
        from pyeit.mesh.utils import check_order

        geometry = self.body.mesh.geometry
        nodes = geometry.x[:, :2].copy()
        cells = check_order(nodes, geometry.dofmaps[0].astype(int))
        places = np.exp(1j * np.radians(TANK.angles))
        electrodes = np.abs(np.subtract.outer(places, nodes @ [1, 1j])).argmin(axis=1)
        centre = int(np.hypot(*nodes.T).argmin())
        mesh = PyEITMesh(nodes, cells, el_pos=electrodes, ref_node=centre)
        return jac.JAC(mesh, protocol.create(16, dist_exc=1, step_meas=1, parser_meas="std"))


def conductivity(points: np.ndarray, centre: Any = (0.4, 0.3)) -> np.ndarray:
    """Return the conductivity at points, for a disk of twice the background's."""
    return 1.0 + (np.hypot(*(points[:, :2] - centre).T) < 0.25)


def step(phantom: Phantom) -> float:
    """Return the seconds for one of our steps, with the linear system solved to six digits."""
    model = phantom.model
    data = model(conductivity(phantom.body.nodes.points))
    method = ifem.GaussNewton(penalty=ifem.H1(), krylov=ifem.Krylov(tolerance=1e-6), ratio=0.1)
    ifem.solve(model, data, method=method, stop=ifem.FixedSteps(1))  # This compiles the forms.
    began = time.process_time()
    ifem.solve(model, data, method=method, stop=ifem.FixedSteps(STEPS))
    return (time.process_time() - began) / STEPS


def pyeit_step(phantom: Phantom) -> float:
    """Return the seconds for one step of ``JAC.gn``, without its set-up."""
    solver = phantom.pyeit_solver()
    centres = solver.mesh.node[solver.mesh.element].mean(axis=1)
    data = solver.fwd.solve_eit(conductivity(centres))
    solver.is_ready = True  # ``gn`` needs no more of ``setup``, which costs as much as a step.
    began = time.process_time()
    solver.gn(data, maxiter=1, p=0.25, lamb=1.0, method="lm")
    return time.process_time() - began


def linear_frame(phantom: Phantom) -> float:
    """Return the seconds for the linearised conductivity of one frame."""
    return _seconds_a_frame(ifem.LinearImager(phantom.imager()), phantom.frames(), repeats=20)


def linear_image(phantom: Phantom) -> float:
    """Return the seconds for the linearised image of one frame, with its labels."""
    imager = ifem.LinearImager(phantom.imager())
    return _seconds_a_frame(imager.reconstruct, phantom.frames()[::5], repeats=3)


def full_image(phantom: Phantom) -> float:
    """Return the seconds for one frame by the full method."""
    return _seconds_a_frame(phantom.imager().reconstruct, phantom.frames()[::50], repeats=1)


def pyeit_frame(phantom: Phantom) -> float:
    """Return the seconds for one frame by ``JAC.solve``."""
    solver = phantom.pyeit_solver()
    solver.setup(p=0.5, lamb=0.01, method="kotre")
    reference = -phantom.reference  # pyEIT's readings have the opposite sign.
    frames = -phantom.frames()
    return _seconds_a_frame(lambda frame: solver.solve(frame, reference), frames, repeats=20)


def _seconds_a_frame(reconstruct: Callable, frames: np.ndarray, repeats: int) -> float:
    """Return the mean time for a frame, in the fastest of several passes over them."""
    reconstruct(frames[0])
    passes = []
    for _ in range(repeats):
        began = time.process_time()
        for frame in frames:
            reconstruct(frame)
        passes.append(time.process_time() - began)
    return min(passes) / len(frames)


TASKS = {
    "step": step,
    "linear-frame": linear_frame,
    "linear-image": linear_image,
    "full-image": full_image,
    "pyeit-step": pyeit_step,
    "pyeit-frame": pyeit_frame,
}

if __name__ == "__main__":
    phantom = Phantom(float(sys.argv[2]))
    seconds = TASKS[sys.argv[1]](phantom)
    print(json.dumps({"seconds": seconds, "triangles": phantom.body.cells.size}))
