"""The images of a sequence, written as they come so that none stays in memory."""

from pathlib import Path
from typing import Self

import numpy as np
from dolfinx import fem, io
from numpy.lib import format as npy
from numpy.typing import ArrayLike

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.raster import COARSE, PIXELS, Labels, coarsened
from inverse_fem.eit.outputs.pictures import Animation
from inverse_fem.fem.solvers.matrices import assign

FILES = {
    "full": ("series.xdmf", "image.npy", "labels.npy", "animation.gif"),
    "compact": ("change.npy", "animation.gif"),
}
"""Each store writes these files for a 2D body."""


class Stack:
    """A stack is an NPY file of ``count`` square images, which grows at its end."""

    def __init__(self, path: Path, kind: type, count: int, side: int) -> None:
        self._kind = np.dtype(kind)
        self._side = side
        self._lacking = count
        self._file = path.open("wb")
        header = {"descr": self._kind.str, "fortran_order": False, "shape": (count, side, side)}
        npy.write_array_header_1_0(self._file, header)

    def add(self, images: ArrayLike) -> None:
        """Append one image, or several."""
        values = np.asarray(images, dtype=self._kind)
        self._file.write(values.tobytes())
        self._lacking -= values.size // self._side**2

    def close(self) -> None:
        """Fill up with blank images, so that the file opens even if the run has stopped early."""
        blank = np.full((self._side, self._side), np.nan if self._kind.kind == "f" else 0)
        while self._lacking > 0:
            self.add(blank)
        self._file.close()


class CompactStore:
    """This store writes log(σ/background) on 64 × 64 pixels in half precision: 8 kB a frame."""

    def __init__(self, folder: Path, count: int) -> None:
        self._stack = Stack(folder / "change.npy", np.float16, count, COARSE)
        self._animation = Animation(folder / "animation.gif", count)

    def add_changes(self, changes: Vector) -> None:
        """Append some frames' coarse images."""
        self._stack.add(changes)
        for change in changes:
            self._animation.add(change)

    def add(
        self,
        nodal: Vector | None = None,
        image: Vector | None = None,
        labels: Labels | None = None,
        background: float = 1.0,
    ) -> None:
        """Append a frame, as `FullStore.add` does."""
        change = np.full((PIXELS, PIXELS), np.nan) if image is None else np.log(image / background)
        self.add_changes(coarsened(change)[None])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._stack.close()
        self._animation.save()


class FullStore:
    """This store writes a ParaView series and, in 2D, σ and the labels on 256 × 256 pixels.

    The body must be on one rank.
    """

    def __init__(self, folder: Path, body: Body, count: int) -> None:
        self._size = body.nodes.size
        self._written = 0
        self._function = fem.Function(body.nodes.function_space, name="conductivity")
        self._file = io.XDMFFile(body.comm, folder / "series.xdmf", "w")
        self._file.write_mesh(body.mesh)
        self._stacks = {}
        if body.dim == 2:
            self._stacks["image"] = Stack(folder / "image.npy", np.float32, count, PIXELS)
            self._stacks["labels"] = Stack(folder / "labels.npy", np.uint8, count, PIXELS)
        self._animation = Animation(folder / "animation.gif", count)

    def add(
        self,
        nodal: Vector | None = None,
        image: Vector | None = None,
        labels: Labels | None = None,
        background: float = 1.0,
    ) -> None:
        """Append a frame's conductivity on the nodes and, in 2D, on the pixels; by default NaN."""
        assign(self._function, np.full(self._size, np.nan) if nodal is None else nodal)
        self._written += 1
        self._file.write_function(self._function, self._written)
        if image is None or labels is None:
            image = np.full((PIXELS, PIXELS), np.nan)
            labels = np.zeros((PIXELS, PIXELS), np.uint8)
        if self._stacks:
            self._stacks["image"].add(image)
            self._stacks["labels"].add(labels)
        self._animation.add(np.log(image / background))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._file.close()
        for stack in self._stacks.values():
            stack.close()
        self._animation.save()
