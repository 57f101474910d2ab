"""Freeing PETSc objects on several ranks.

Destroying an object is collective, so on several ranks petsc4py only puts a dropped object into a
queue on its communicator. Every mesh has a separate communicator. Without this module, the queue
of a mesh that is gone would never be emptied.
"""

import weakref
from dataclasses import dataclass

from dolfinx.mesh import Mesh
from mpi4py import MPI
from petsc4py import PETSc

from inverse_fem.core.parallel import anywhere


@dataclass(frozen=True, eq=False)
class _WatchedMesh:
    """This record keeps a mesh's queue within reach after the mesh is gone.

    Attributes:
        mesh: A weak reference to the mesh.
        anchor: An empty vector, which keeps the mesh's communicator alive.
    """

    mesh: weakref.ref[Mesh]
    anchor: PETSc.Vec


_watched: list[_WatchedMesh] = []
"""The meshes are listed in the order of their first use, which is the same on every rank."""


def collect_garbage(comm: MPI.Comm) -> None:
    """Free the objects on this communicator that every rank has dropped. Collective."""
    if comm.size > 1:
        PETSc.garbage_cleanup(comm)


def watch(mesh: Mesh) -> None:
    """Free what is left of earlier meshes on the same ranks, and remember this one. Collective."""
    if mesh.comm.size == 1:
        return
    for entry in list(_watched):
        comparison = entry.anchor.comm.tompi4py().Compare(mesh.comm)
        if comparison not in (MPI.IDENT, MPI.CONGRUENT):
            continue
        PETSc.garbage_cleanup(entry.anchor.comm)
        is_alive = anywhere(mesh.comm, entry.mesh() is not None)
        if not is_alive:
            _watched.remove(entry)
            entry.anchor.destroy()
    if not any(entry.mesh() is mesh for entry in _watched):
        anchor = PETSc.Vec().create(mesh.comm)
        _watched.append(_WatchedMesh(weakref.ref(mesh), anchor))
