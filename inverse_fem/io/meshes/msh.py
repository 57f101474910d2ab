"""Gmsh's MSH format, versions 2.2 and 4.1, as text or binary.

meshio refuses files in which only some elements have a physical group, and keeps one group of an
entity that has several. Both are common, hence this parser.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.io.meshes.blocks import NO_REGION, Block, MeshFile, like_records
from inverse_fem.io.text import decode, marked_encoding

_TYPES = {
    "point": {15: 1},
    "interval": {1: 2, 8: 3, 26: 4, 27: 5},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15},
    "quadrilateral": {3: 4, 16: 8, 10: 9, 36: 16, 37: 25},
    "tetrahedron": {4: 4, 11: 10, 29: 20, 30: 35},
    "hexahedron": {5: 8, 17: 20, 12: 27, 92: 64, 93: 125},
    "prism": {6: 6, 18: 15, 13: 18},
    "pyramid": {7: 5, 19: 13, 14: 14},
}
"""Each kind of element has several of Gmsh's type numbers, each with its count of nodes."""

type _Nodes = tuple[NDArray[np.int64], NDArray[np.float64]]
"""These are the numbers that the file gives its nodes, and their coordinates."""


def read_msh(file: Path) -> MeshFile:
    """Read the nodes, elements and physical groups. A damaged file raises `ValueError`."""
    raw = file.read_bytes()
    if marked_encoding(raw):
        raw = decode(raw).encode()
    header = re.search(rb"\$MeshFormat\s+(\S+)\s+([01])\s+([48])", raw)
    if header is None:
        raise InputError(f"{file}: is not a Gmsh mesh, for it has no $MeshFormat")
    version = header[1].decode(errors="replace")
    binary = header[2] == b"1"
    size_bytes = int(header[3])
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"{file}: is MSH version {version}; export it as version 4.1 or 2.2")
    if b"$PartitionedEntities" in raw:
        raise InputError(f"{file}: is partitioned; export it whole, and it will be split here")
    after_header = raw[header.end() : header.end() + 8].lstrip()
    if binary and not after_header.startswith(b"\1\0\0\0"):  # the number 1 shows the byte order
        raise InputError(f"{file}: is big-endian; export it as ASCII")

    def numbers(name: str) -> _Numbers:
        return _Numbers(name, _section(raw, name), binary, size_bytes)

    if version == "4.1":
        groups = _groups(numbers("Entities")) if b"$Entities" in raw else {}
        labels, points = _nodes_41(numbers("Nodes"))
        blocks = list(_elements_41(numbers("Elements"), groups))
    else:
        labels, points = _nodes_22(numbers("Nodes"))
        blocks = list(_elements_22(numbers("Elements")))
    return MeshFile(points, _indexed(blocks, labels), _names(raw))


class _Numbers:
    """This reads the numbers of one section in turn, whether they are text or binary."""

    def __init__(self, name: str, content: bytes, binary: bool, size_bytes: int) -> None:
        self.name = name
        self.binary = binary
        self._size_type = f"<u{size_bytes}"
        self._bytes = content
        self._position = 0
        if not binary:
            try:
                self._text = np.fromstring(content, sep=" ")
            except ValueError:
                raise ValueError(f"${name} holds something that is not a number") from None

    def take(self, dtype: DTypeLike, count: int) -> NDArray[Any]:
        """Return the next numbers. Those of a text file are floats, whatever the ``dtype``."""
        step = np.dtype(dtype).itemsize if self.binary else 1
        start = self._position
        self._position += int(count) * step
        if count < 0 or self._position > len(self._bytes if self.binary else self._text):
            raise ValueError(f"${self.name} is cut short")
        if self.binary:
            return np.frombuffer(self._bytes, dtype, int(count), start)
        return self._text[start : self._position]

    def reals(self, count: int) -> NDArray[np.float64]:
        return self.take("<f8", count)

    def integers(self, count: int) -> NDArray[np.int64]:
        return self.take("<i4", count).astype(np.int64)

    def sizes(self, count: int) -> NDArray[np.int64]:
        return self.take(self._size_type, count).astype(np.int64)

    def opening_count(self) -> int:
        """Read the count that opens a section of version 2.2. It is text even in a binary file."""
        if not self.binary:
            return int(self.integers(1)[0])
        self._position = self._bytes.index(b"\n") + 1
        return int(self._bytes[: self._position])

    def remaining_integers(self) -> NDArray[np.int64]:
        if self.binary:
            return self.integers((len(self._bytes) - self._position) // 4)
        return self.integers(len(self._text) - self._position)


def _section(raw: bytes, name: str) -> bytes:
    """Return the bytes between ``$name`` and ``$Endname``."""
    start = re.search(rb"\$%b[ \t]*(\r*\n|\r)" % name.encode(), raw)
    if start is None:
        raise ValueError(f"it has no ${name}")
    end = raw.find(b"$End" + name.encode(), start.end())
    if end < 0:
        raise ValueError(f"it is cut short in ${name}")
    if start.re.search(raw, end):
        raise ValueError(f"it has more than one ${name}; open it in Gmsh and save it again")
    return raw[start.end() : end]


def _names(raw: bytes) -> dict[int, dict[str, int]]:
    """Return the number of each named physical group, by its dimension."""
    names: dict[int, dict[str, int]] = {}
    text = decode(_section(raw, "PhysicalNames")) if b"$PhysicalNames" in raw else ""
    for dim, tag, name in re.findall(r'^[ \t]*(\d)[ \t]+(\d+)[ \t]+"(.*)"', text, re.MULTILINE):
        names.setdefault(int(dim), {})[name] = int(tag)
    return names


def _element(code: int) -> tuple[str, int]:
    """Return the kind and the count of nodes for one of Gmsh's type numbers."""
    for kind, node_counts in _TYPES.items():
        if code in node_counts:
            return kind, node_counts[code]
    raise ValueError(f"elements of type {code} are not supported")


def _groups(numbers: _Numbers) -> dict[tuple[int, int], list[int]]:
    """Read the physical groups of each geometrical entity. A sign only gives an orientation."""
    groups = {}
    for dim, count in enumerate(numbers.sizes(4)):
        for _ in range(count):
            (entity,) = numbers.integers(1)
            numbers.reals(6 if dim else 3)  # bounding box
            (group_count,) = numbers.sizes(1)
            groups[dim, int(entity)] = np.abs(numbers.integers(group_count)).tolist()
            if dim:
                (boundary_count,) = numbers.sizes(1)
                numbers.integers(boundary_count)  # bounding entities
    return groups


def _nodes_41(numbers: _Numbers) -> _Nodes:
    """Read the nodes of version 4.1, which come in a block for each entity."""
    labels = [np.empty(0, np.int64)]
    points = [np.empty((0, 3))]
    for _ in range(numbers.sizes(4)[0]):
        dim, _entity, parametric = numbers.integers(3)
        (count,) = numbers.sizes(1)
        width = 3 + dim * parametric
        labels.append(numbers.sizes(count))
        points.append(numbers.reals(count * width).reshape(count, width)[:, :3])
    return np.concatenate(labels), np.concatenate(points)


def _elements_41(numbers: _Numbers, groups: dict[tuple[int, int], list[int]]) -> Iterator[Block]:
    """Yield each entity's elements in version 4.1, once for each of its physical groups."""
    for _ in range(numbers.sizes(4)[0]):
        dim, entity, code = numbers.integers(3).tolist()
        (count,) = numbers.sizes(1)
        kind, nodes = _element(code)
        rows = numbers.sizes(count * (1 + nodes)).reshape(count, 1 + nodes)
        for tag in groups.get((dim, entity)) or [NO_REGION]:
            yield Block(kind, rows[:, 1:], np.full(count, tag))


def _nodes_22(numbers: _Numbers) -> _Nodes:
    """Read the nodes of version 2.2, each as a number and three coordinates."""
    count = numbers.opening_count()
    if numbers.binary:
        nodes = numbers.take([("label", "<i4"), ("point", "<f8", 3)], count)
        return nodes["label"].astype(np.int64), nodes["point"]
    rows = numbers.reals(4 * count).reshape(count, 4)
    return rows[:, 0].astype(np.int64), rows[:, 1:]


def _elements_22(numbers: _Numbers) -> Iterator[Block]:
    """Yield the elements of version 2.2, a run of like ones at a time.

    A text record is: number, type, tag count, tags, nodes. A binary record is: type, element
    count, tag count, and then the number, tags and nodes of each element.
    """
    left = numbers.opening_count()
    flat = numbers.remaining_integers()
    while left > 0:
        if len(flat) < 4:
            raise ValueError("$Elements is cut short")
        kind, nodes = _element(int(flat[0 if numbers.binary else 1]))
        tag_count = int(flat[2])
        width = tag_count + nodes
        if numbers.binary:
            records = like_records(flat, 3 + int(flat[1]) * (1 + width), keys=[0, 1, 2])
            rows = records[:, 3:].reshape(-1, 1 + width)[:, 1:]
        else:
            records = like_records(flat, 3 + width, keys=[1, 2])
            rows = records[:, 3:]
        tags = np.abs(rows[:, 0]) if tag_count > 0 else np.full(len(rows), NO_REGION)
        yield Block(kind, rows[:, -nodes:], tags)
        flat = flat[records.size :]
        left -= len(rows)


def _indexed(blocks: list[Block], labels: NDArray[np.int64]) -> list[Block]:
    """Replace the nodes' numbers, which may have gaps, by their positions in the list of nodes."""
    order = np.argsort(labels)
    ordered = np.append(labels[order], np.iinfo(np.int64).max)
    repeated = ordered[1:][np.diff(ordered) == 0]
    if len(repeated):
        raise ValueError(f"node {repeated[0]} is listed twice")
    indexed = []
    for block in blocks:
        positions = np.searchsorted(ordered, block.nodes)
        unlisted = block.nodes[ordered[positions] != block.nodes]
        if len(unlisted):
            raise ValueError(f"an element uses node {unlisted[0]}, which is not listed")
        indexed.append(block._replace(nodes=order[positions]))
    return indexed
