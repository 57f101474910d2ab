"""Two set-ups from the papers that formulas in a file cannot describe."""

from typing import Any

import numpy as np
import ufl

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.boxes import box_mesh
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.fem.observations import Observation, PointSensors
from inverse_fem.fem.spaces import FieldSpace
from inverse_fem.fem.stationary import StationaryModel
from inverse_fem.models.continuum_eit import continuum_eit_model
from inverse_fem.models.nonsmooth import nonsmooth_model
from inverse_fem.study import geometry
from inverse_fem.study.parameter import parameter_value
from inverse_fem.study.setup import Case, Setup, solver_options
from inverse_fem.study.statement import benchmarks


def eit_square(setup: Setup) -> Case:
    """Return continuum EIT on the unit square, with cos 2πs and cos 4πs on each side in turn."""
    degree = setup.model.integer("degree", 2)
    weighted = setup.model.boolean("weighted")
    data_cells = setup.model.integer("data_cells")

    def build(domain: TaggedMesh, **options: Any) -> StationaryModel:
        x = ufl.SpatialCoordinate(domain.mesh)
        sides = {"bottom": x[0], "right": x[1], "top": x[0], "left": x[1]}
        currents = [(side, ufl.cos(2 * k * np.pi * s)) for side, s in sides.items() for k in (1, 2)]
        return continuum_eit_model(domain, currents, petsc_options=solver_options(setup), **options)

    model = build(_plane(setup), degree=degree, weighted=weighted)

    def exact_data() -> Vector:
        """Read a finer model at this one's boundary points, and take out each pattern's mean."""
        boundary = model.data_space.base  # type: ignore[attr-defined]
        points_by_rank = setup.comm.allgather(boundary.points)
        observe: Observation = PointSensors(np.concatenate(points_by_rank))
        fine = build(box_mesh(setup.comm, [data_cells] * 2), weighted=False, observe=observe)
        truth = parameter_value(setup.settings.table("parameter"), "truth", fine.parameter_space)
        assert truth is not None, "data is simulated only from a truth"
        start = sum(map(len, points_by_rank[: setup.comm.rank]))
        ones = np.ones(boundary.size)
        rows = fine(truth)[:, start : start + boundary.size].copy()
        return np.ravel(
            [row - boundary.inner(row, ones) / boundary.inner(ones, ones) for row in rows]
        )

    return Case(model, exact_data=exact_data, describe=benchmarks.eit_square)


def nonsmooth(setup: Setup) -> Case:
    """Return the example of Clason and Nhu, whose state vanishes on two strips of width β."""
    beta = setup.model.number("beta")
    if not 0 <= beta < 0.5:
        raise setup.model.error("beta", f"must be at least 0 and less than 0.5, not {beta}")
    start = setup.model.choice("start")
    tuned = setup.model.boolean("tuned")
    model = nonsmooth_model(_plane(setup), tuned=tuned, petsc_options=solver_options(setup))
    space = model.parameter_space
    assert isinstance(space, FieldSpace)
    x, y = space.points.T
    wave = np.sin(2 * np.pi * y) * ((beta <= x) & (x <= 1 - beta))
    parabola = (x - beta) * (x - 1 + beta)
    state = parabola**2 * wave
    truth = np.maximum(state, 0) + 4 * np.pi**2 * state
    truth -= 2 * ((2 * x - 1) ** 2 + 2 * parabola) * wave
    if start == "bar":
        model.initial = truth - 20 * np.sin(np.pi * x) * np.sin(2 * np.pi * y)
    return Case(model, truth, lambda: state, describe=benchmarks.nonsmooth)


def _plane(setup: Setup) -> TaggedMesh:
    domain = geometry.domain(setup)
    if domain.dim != 2:
        raise setup.settings.table("mesh").error("dimension", "must be 2 for this kind of model")
    return domain
