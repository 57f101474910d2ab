"""Gmsh's MSH format, versions 2.2 and 4.1, as text or binary.

meshio refuses files in which only some elements have a physical group, and keeps one group of an
entity that has several. Both are common, hence this parser.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.io.meshes.blocks import NO_REGION, Block, MeshFile, like_records
from inverse_fem.io.text import decode, marked_encoding

# For each kind of element, Gmsh's type numbers with their counts of nodes.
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
_ELEMENTS = {code: (kind, nodes) for kind, each in _TYPES.items() for code, nodes in each.items()}

type _Nodes = tuple[NDArray[np.int64], NDArray[np.float64]]  # node numbers and coordinates


def read_msh(file: Path) -> MeshFile:
    """The nodes, elements and physical groups of a file. A damaged one raises `ValueError`."""
    raw = file.read_bytes()
    if marked_encoding(raw):
        raw = decode(raw).encode()
    header = re.search(rb"\$MeshFormat\s+(\S+)\s+([01])\s+([48])", raw)
    if header is None:
        raise InputError(f"{file}: is not a Gmsh mesh, for it has no $MeshFormat")
    version, binary = header[1].decode(errors="replace"), header[2] == b"1"
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"{file}: is MSH version {version}; export it as version 4.1 or 2.2")
    if b"$PartitionedEntities" in raw:
        raise InputError(f"{file}: is partitioned; export it whole, and it will be split here")
    if binary and raw[header.end() : header.end() + 8].lstrip()[:4] != b"\1\0\0\0":
        raise InputError(f"{file}: is big-endian; export it as ASCII")

    def numbers(name: str) -> _Numbers:
        return _Numbers(name, _section(raw, name), binary, size_bytes=int(header[3]))

    if version == "4.1":
        groups = _groups(numbers("Entities")) if b"$Entities" in raw else {}
        labels, points = _nodes_41(numbers("Nodes"))
        blocks = list(_elements_41(numbers("Elements"), groups))
    else:
        labels, points = _nodes_22(numbers("Nodes"))
        blocks = list(_elements_22(numbers("Elements")))
    return MeshFile(points, _indexed(blocks, labels), _names(raw))


class _Numbers:
    """The numbers of one section, taken in turn, whether they are written as text or binary."""

    def __init__(self, name: str, content: bytes, binary: bool, size_bytes: int) -> None:
        self.name, self.binary, self._size_type = name, binary, f"<u{size_bytes}"
        self._bytes, self._position = content, 0
        if not binary:
            try:
                self._text = np.fromstring(content, sep=" ")
            except ValueError:
                raise ValueError(f"${name} holds something that is not a number") from None

    def take(self, dtype: Any, count: int) -> NDArray[Any]:
        step = np.dtype(dtype).itemsize if self.binary else 1
        start, self._position = self._position, self._position + int(count) * step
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
        """The count that opens a section of version 2.2, which is text even in a binary file."""
        if not self.binary:
            return int(self.integers(1)[0])
        self._position = self._bytes.index(b"\n") + 1
        return int(self._bytes[: self._position])

    def remaining_integers(self) -> NDArray[np.int64]:
        if self.binary:
            return self.integers((len(self._bytes) - self._position) // 4)
        return self.integers(len(self._text) - self._position)


def _section(raw: bytes, name: str) -> bytes:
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
    names: dict[int, dict[str, int]] = {}
    text = decode(_section(raw, "PhysicalNames")) if b"$PhysicalNames" in raw else ""
    for dim, tag, name in re.findall(r'^[ \t]*(\d)[ \t]+(\d+)[ \t]+"(.*)"', text, re.MULTILINE):
        names.setdefault(int(dim), {})[name] = int(tag)
    return names


def _element(code: int) -> tuple[str, int]:
    if code not in _ELEMENTS:
        raise ValueError(f"elements of type {code} are not supported")
    return _ELEMENTS[code]


def _groups(numbers: _Numbers) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each geometrical entity. A sign only gives an orientation."""
    groups = {}
    for dim, count in enumerate(numbers.sizes(4)):
        for _ in range(count):
            (entity,) = numbers.integers(1)
            numbers.reals(6 if dim else 3)  # bounding box
            groups[dim, int(entity)] = np.abs(numbers.integers(numbers.sizes(1)[0])).tolist()
            if dim:
                numbers.integers(numbers.sizes(1)[0])  # bounding entities
    return groups


def _nodes_41(numbers: _Numbers) -> _Nodes:
    labels, points = [np.empty(0, np.int64)], [np.empty((0, 3))]
    for _ in range(numbers.sizes(4)[0]):
        dim, _entity, parametric = numbers.integers(3)
        (count,) = numbers.sizes(1)
        width = 3 + dim * parametric
        labels.append(numbers.sizes(count))
        points.append(numbers.reals(count * width).reshape(count, width)[:, :3])
    return np.concatenate(labels), np.concatenate(points)


def _elements_41(numbers: _Numbers, groups: dict[tuple[int, int], list[int]]) -> Iterator[Block]:
    for _ in range(numbers.sizes(4)[0]):
        dim, entity, code = numbers.integers(3).tolist()
        (count,) = numbers.sizes(1)
        kind, nodes = _element(code)
        rows = numbers.sizes(count * (1 + nodes)).reshape(count, 1 + nodes)
        for tag in groups.get((dim, entity)) or [NO_REGION]:
            yield Block(kind, rows[:, 1:], np.full(count, tag))


def _nodes_22(numbers: _Numbers) -> _Nodes:
    count = numbers.opening_count()
    if numbers.binary:
        nodes = numbers.take([("label", "<i4"), ("point", "<f8", 3)], count)
        return nodes["label"].astype(np.int64), nodes["point"]
    rows = numbers.reals(4 * count).reshape(count, 4)
    return rows[:, 0].astype(np.int64), rows[:, 1:]


def _elements_22(numbers: _Numbers) -> Iterator[Block]:
    """A text record is: number, type, tag count, tags, nodes. Binary ones come in batches."""
    left = numbers.opening_count()
    flat = numbers.remaining_integers()
    while left > 0:
        if len(flat) < 4:
            raise ValueError("$Elements is cut short")
        kind, nodes = _element(int(flat[0 if numbers.binary else 1]))
        width = int(flat[2]) + nodes
        if numbers.binary:
            records = like_records(flat, 3 + int(flat[1]) * (1 + width), keys=[0, 1, 2])
            rows = records[:, 3:].reshape(-1, 1 + width)[:, 1:]
        else:
            records = like_records(flat, 3 + width, keys=[1, 2])
            rows = records[:, 3:]
        tags = np.abs(rows[:, 0]) if width > nodes else np.full(len(rows), NO_REGION)
        yield Block(kind, rows[:, -nodes:], tags)
        flat, left = flat[records.size :], left - len(rows)


def _indexed(blocks: list[Block], labels: NDArray[np.int64]) -> list[Block]:
    """The blocks with positions in the list of nodes for node numbers, which may have gaps."""
    order = np.argsort(labels)
    ordered = np.append(labels[order], np.iinfo(np.int64).max)
    for label in ordered[1:][np.diff(ordered) == 0][:1]:
        raise ValueError(f"node {label} is listed twice")
    indexed = []
    for block in blocks:
        positions = np.searchsorted(ordered, block.nodes)
        for label in block.nodes[ordered[positions] != block.nodes][:1]:
            raise ValueError(f"an element uses node {label}, which is not listed")
        indexed.append(block._replace(nodes=order[positions]))
    return indexed
