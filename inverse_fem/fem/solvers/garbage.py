"""Freeing PETSc objects on several ranks.

There petsc4py only queues a dropped object with its communicator, because destroying it is
collective. Each mesh has a communicator of its own, so the queue of a mesh that is gone would
never be emptied.
"""

import weakref

from dolfinx.mesh import Mesh
from mpi4py import MPI
from petsc4py import PETSc

from inverse_fem.core.parallel import anywhere

_watched: list[tuple[weakref.ref[Mesh], PETSc.Vec]] = []
"""Meshes in the order of their first use, each with an object that keeps its queue in reach."""


def collect_garbage(comm: MPI.Comm) -> None:
    """Free the objects on this communicator that every rank has dropped. Collective."""
    if comm.size > 1:
        PETSc.garbage_cleanup(comm)


def watch(mesh: Mesh) -> None:
    """Free what is left of earlier meshes on the same ranks, and remember this one. Collective."""
    if mesh.comm.size == 1:
        return
    for reference, keeper in list(_watched):
        if keeper.comm.tompi4py().Compare(mesh.comm) not in (MPI.IDENT, MPI.CONGRUENT):
            continue
        PETSc.garbage_cleanup(keeper.comm)
        if not anywhere(mesh.comm, reference() is not None):
            _watched[:] = [entry for entry in _watched if entry[1] is not keeper]
            keeper.destroy()
    if not any(reference() is mesh for reference, _ in _watched):
        _watched.append((weakref.ref(mesh), PETSc.Vec().create(mesh.comm)))
