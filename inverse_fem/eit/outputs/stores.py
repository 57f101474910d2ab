"""The images of a sequence, written as they come so that none stays in memory."""

import io
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike, NDArray

from inverse_fem.core.atomic import naming, replacing
from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.bodies.raster import COARSE, PIXELS, Labels, coarsened
from inverse_fem.eit.outputs.pictures import Animation
from inverse_fem.io.paraview import write_series

NODAL_VALUES = "checkpoint.npy"
"""Until a recording is done, this file has a row for each frame: its background, then σ by node."""

FILES = {
    "full": ("series.xdmf", "image.npy", "labels.npy", "animation.gif", NODAL_VALUES),
    "compact": ("change.npy", "animation.gif"),
}
"""Each store writes these files for a 2D body."""

type Rows = NDArray[Any]


def save_array(path: Path, array: ArrayLike) -> None:
    """Write an NPY file whole, or not at all."""
    with replacing(path, sync=False) as scratch:
        np.save(scratch, array)


class Stack:
    """A stack is an NPY file that grows by rows. Its header counts only rows that are whole.

    A file that is there already stays as it is until `cut` is called, so that it can be read.

    Attributes:
        count: The number of rows.
    """

    def __init__(self, path: Path, kind: type, shape: tuple[int, ...]) -> None:
        self._path = path
        self._kind = np.dtype(kind)
        self._shape = shape
        self._row_bytes = self._kind.itemsize * int(np.prod(shape))
        self.count = 0
        # NumPy pads a header, so that its length does not change with the number of rows.
        self._header_bytes = len(self._header())
        path.touch()

    def read(self, start: int, stop: int) -> Rows:
        """Return these rows, or as many of them as the file has."""
        with self._path.open("rb") as file:
            file.seek(self._offset(start))
            content = file.read((stop - start) * self._row_bytes)
        whole = len(content) - len(content) % self._row_bytes
        return np.frombuffer(content[:whole], self._kind).reshape(-1, *self._shape)

    def cut(self, count: int) -> None:
        """Keep only the first rows."""
        self.count = count
        with naming(self._path), self._path.open("r+b") as file:
            file.write(self._header())
            file.truncate(self._offset(count))

    def add(self, values: ArrayLike) -> Rows:
        """Append some rows, and return them as they are stored."""
        rows = np.ascontiguousarray(values, dtype=self._kind)
        with naming(self._path), self._path.open("r+b") as file:
            file.seek(self._offset(self.count))
            file.write(rows.data)
            file.seek(0)
            self.count += len(rows)
            file.write(self._header())
        return rows

    def _offset(self, row: int) -> int:
        return self._header_bytes + row * self._row_bytes

    def _header(self) -> bytes:
        shape = (self.count, *self._shape)
        fields = {"descr": self._kind.str, "fortran_order": False, "shape": shape}
        header = io.BytesIO()
        npy.write_array_header_1_0(header, fields)
        return header.getvalue()


class Store(ABC):
    """A store keeps frames in stacks. Call `recover` for any earlier frames, and then `cut`.

    Attributes:
        count: The number of frames in it.
        checksum: The checksum of each stack's frames.
    """

    def __init__(self, folder: Path, stacks: Sequence[Stack], total: int) -> None:
        self._stacks = stacks
        self._animation = Animation(total)
        self._folder = folder
        self.count = 0
        self.checksum = [0] * len(stacks)

    def recover(self, count: int, checksum: list[int]) -> bool:
        """Take up the files' frames as far as ``count``. Return whether they have this checksum."""
        parts = [stack.read(self.count, count) for stack in self._stacks]
        if self._checksum_with(parts) != checksum:
            return False
        self._note(parts)
        return True

    def cut(self) -> None:
        """Remove from the files whatever follows the frames that were recovered."""
        for stack in self._stacks:
            stack.cut(self.count)

    @abstractmethod
    def add(
        self,
        nodal: Vector | None = None,
        image: Vector | None = None,
        labels: Labels | None = None,
        background: float = 1.0,
    ) -> None:
        """Append a frame's conductivity on the nodes and, in 2D, on the pixels; by default NaN."""

    def write_views(self) -> None:
        """Write the files that are made from all frames so far."""
        self._animation.save(self._folder / "animation.gif")

    @abstractmethod
    def _changes(self, parts: Sequence[Rows]) -> Iterator[Vector]:
        """Yield the images of log(σ/background) that some rows of each stack hold."""

    def _append(self, parts: Sequence[ArrayLike]) -> None:
        self._note([stack.add(part) for stack, part in zip(self._stacks, parts, strict=True)])

    def _note(self, parts: Sequence[Rows]) -> None:
        """Count and animate frames from their stored values, which a resumed run has too."""
        self.checksum = self._checksum_with(parts)
        self.count += len(parts[0])
        for change in self._changes(parts):
            self._animation.add(change)

    def _checksum_with(self, parts: Sequence[Rows]) -> list[int]:
        pairs = zip(parts, self.checksum, strict=True)
        return [zlib.crc32(part.tobytes(), earlier) for part, earlier in pairs]


class CompactStore(Store):
    """This store writes log(σ/background) on 64 × 64 pixels in half precision: 8 kB a frame."""

    def __init__(self, folder: Path, total: int) -> None:
        stack = Stack(folder / "change.npy", np.float16, (COARSE, COARSE))
        super().__init__(folder, [stack], total)

    def add_changes(self, changes: Vector) -> None:
        """Append some frames' coarse images."""
        self._append([changes])

    def add(
        self,
        nodal: Vector | None = None,
        image: Vector | None = None,
        labels: Labels | None = None,
        background: float = 1.0,
    ) -> None:
        change = np.full((PIXELS, PIXELS), np.nan) if image is None else np.log(image / background)
        self.add_changes(coarsened(change)[None])

    def _changes(self, parts: Sequence[Rows]) -> Iterator[Vector]:
        yield from parts[0]


class FullStore(Store):
    """This store writes a ParaView series and, in 2D, σ and the labels on 256 × 256 pixels.

    An HDF5 file does not survive a kill, so the series is made afterwards from `NODAL_VALUES`.
    The body must be on one rank.
    """

    def __init__(self, folder: Path, body: Body, total: int) -> None:
        self._body = body
        stacks = [Stack(folder / NODAL_VALUES, np.float64, (1 + body.nodes.size,))]
        if body.dim == 2:
            stacks.append(Stack(folder / "image.npy", np.float32, (PIXELS, PIXELS)))
            stacks.append(Stack(folder / "labels.npy", np.uint8, (PIXELS, PIXELS)))
        super().__init__(folder, stacks, total)

    def add(
        self,
        nodal: Vector | None = None,
        image: Vector | None = None,
        labels: Labels | None = None,
        background: float = 1.0,
    ) -> None:
        if nodal is None:
            nodal = np.full(self._body.nodes.size, np.nan)
        if image is None or labels is None:
            image = np.full((PIXELS, PIXELS), np.nan)
            labels = np.zeros((PIXELS, PIXELS), np.uint8)
        parts = [np.append(background, nodal)[None], image[None], labels[None]]
        self._append(parts[: len(self._stacks)])

    def write_views(self) -> None:
        super().write_views()
        path = self._folder / "series.xdmf"
        write_series(path, "conductivity", self._body.nodes, self._nodal, self.count)

    def _nodal(self, index: int) -> Vector:
        return self._stacks[0].read(index, index + 1)[0, 1:]

    def _changes(self, parts: Sequence[Rows]) -> Iterator[Vector]:
        if self._body.dim == 2:
            for row, image in zip(parts[0], parts[1], strict=True):
                yield np.log(image / row[0])
