"""Our rewrite of Clason and Nhu's approach: SciPy's ``spsolve`` for every system.

Each step solves the coupled system (4.3), and each semismooth Newton iteration starts from zero.
It shares no code with inverse_fem. Usage: ``python nonsmooth_baseline.py CELLS NOISE_NORM``.
"""

import json
import sys

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

# The exact state vanishes within this distance of the left and right edges.
BETA = 0.005


def matrices(cells: int) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return P1 stiffness and mass on the interior nodes of a Friedrichs–Keller triangulation."""
    same = sparse.eye_array(cells - 1)
    step = sparse.eye_array(cells - 1, k=1)
    along_axes = sparse.kron(same, step) + sparse.kron(step, same)
    neighbours = along_axes + sparse.kron(step, step)
    identity = sparse.kron(same, same)
    stiffness = 4 * identity - along_axes - along_axes.T
    mass = (6 * identity + neighbours + neighbours.T) / (12 * cells**2)
    return stiffness.tocsr(), mass.tocsr()


def reconstruct(cells: int, noise_norm: float) -> dict[str, float]:
    """Run Bouligand–LM from ū, with α = 2⁻ⁿ and τ = 1.5."""
    stiffness, mass = matrices(cells)
    line = np.arange(1, cells) / cells
    x, y = (axis.ravel() for axis in np.meshgrid(line, line))

    def norm(values: np.ndarray) -> float:
        return float(np.sqrt(values @ (mass @ values)))

    def forward(source: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        active = np.zeros(len(source), dtype=bool)
        while True:
            matrix = stiffness + sparse.diags_array(active / cells**2)
            state = spsolve(matrix, mass @ source)
            if np.array_equal(state > 0, active):
                return state, matrix
            active = state > 0

    strip = np.sin(2 * np.pi * y) * (np.abs(x - 0.5) <= 0.5 - BETA)
    bump = (x - BETA) * (x - 1 + BETA)
    exact = bump**2 * strip
    truth = np.maximum(exact, 0) + 4 * np.pi**2 * exact - (2 * (2 * x - 1) ** 2 + 4 * bump) * strip
    noise = np.random.default_rng(0).standard_normal(len(x))
    data = exact + noise * noise_norm / norm(noise)
    source = truth - 20 * np.sin(np.pi * x) * np.sin(2 * np.pi * y)
    steps = 0
    while True:
        state, matrix = forward(source)
        if norm(data - state) <= 1.5 * noise_norm:
            return {"iterations": steps, "relative_error": norm(source - truth) / norm(truth)}
        damping = 0.5**steps
        coupled = sparse.block_array([[matrix, -mass], [mass / damping, matrix]], format="csc")
        rhs = np.concatenate([np.zeros(len(x)), mass @ (data - state) / damping])
        source = source + spsolve(coupled, rhs)[len(x) :]
        steps += 1


if __name__ == "__main__":
    print(json.dumps(reconstruct(int(sys.argv[1]), float(sys.argv[2]))))
