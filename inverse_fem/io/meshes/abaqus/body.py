"""The nodes and elements of all instances as one body of arrays, joined where ties say so."""

import re
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from inverse_fem.fem.domains.arrays import CELL_SHAPES
from inverse_fem.io.meshes.abaqus.elements import FACES
from inverse_fem.io.meshes.abaqus.scopes import Key, NamedSet, Scope
from inverse_fem.io.meshes.blocks import NO_REGION, Block, MeshFile
from inverse_fem.io.meshes.joining import first_at_same_place, first_linked
from inverse_fem.io.meshes.sets import outer_facets, unordered

_TIE_TOLERANCE = 1e-5
"""Tied nodes coincide within this share of the surfaces' size. Abaqus/CAE writes single floats."""

type Rows = NDArray[np.int64]


class Body:
    """The body numbers the nodes of all scopes from 0, and finds the corners of their elements.

    Attributes:
        points: The coordinates of the nodes.
        cell_kind: The kind of the elements that have the highest dimension.
    """

    def __init__(self, scopes: list[Scope]) -> None:
        nodes = {key: point for scope in scopes for key, point in scope.nodes.items()}
        self.points = np.reshape(np.array(list(nodes.values()), np.float64), (-1, 3))
        self._elements = {key: value for scope in scopes for key, value in scope.elements.items()}
        self._indices = {key: index for index, key in enumerate(nodes)}
        self._joined = np.arange(len(nodes))
        kinds = {element.type.kind for element in self._elements.values()} & CELL_SHAPES.keys()
        self.cell_kind = max(sorted(kinds), key=lambda kind: CELL_SHAPES[kind].dim, default="point")
        for scope in scopes:
            for card in scope.ties:
                with card.blamed():
                    for names in card.rows():
                        self._tie([scope.find("SURFACE", name) for name in names[:2]])

    def mesh(self) -> MeshFile:
        """Return all elements, in no region."""
        blocks = [
            Block(kind, rows, np.full(len(rows), NO_REGION))
            for kind, rows in self.corners(self._elements).items()
        ]
        return MeshFile(self.points, blocks)

    def nodes(self, keys: Iterable[Key]) -> Rows:
        """Return the numbers of those nodes that exist."""
        return self._joined[[self._indices[key] for key in keys if key in self._indices]]

    def corners(self, keys: Iterable[Key]) -> dict[str, Rows]:
        """Return the corners of those elements that exist, by their kind."""
        listed: dict[str, list[list[int]]] = {}
        for key in keys:
            if key in self._elements:
                kind = self._elements[key].type.kind
                listed.setdefault(kind, []).append(self._corners_of(key))
        return {kind: self._joined[np.array(rows)] for kind, rows in listed.items()}

    def facets(self, faces: dict[str, list[Key]]) -> Rows:
        """Return the corners of the facets in a surface of elements."""
        facet_kind = CELL_SHAPES[self.cell_kind].facet
        width = len(CELL_SHAPES[facet_kind].order)
        found = [np.empty((0, width), np.int64)]
        for face, keys in faces.items():
            corners = self.corners(keys)
            if facet_kind in corners and face in ("", "SPOS", "SNEG"):
                found.append(corners[facet_kind])
            if self.cell_kind in corners:
                sides = corners[self.cell_kind][:, FACES[self.cell_kind]]
                is_shell = any(self._is_shell(key) for key in keys)
                found.append(self._chosen_sides(sides, face, is_shell).reshape(-1, width))
        return np.vstack(found)

    def drop_instances_without_cells(self, file: Path) -> None:
        """Leave out an instance of a lower dimension, such as a rigid tool, and say so."""
        elements = self._elements.items()
        dim = CELL_SHAPES[self.cell_kind].dim
        lower = {kind for kind, shape in CELL_SHAPES.items() if shape.dim < dim}
        kept = {"", *(key[0] for key, element in elements if element.type.kind not in lower)}
        for name in sorted({instance for instance, _ in self._elements} - kept):
            message = f"{file}: the instance '{name}' has no cells in {dim}D, and is left out"
            warnings.warn(message, stacklevel=2)
        self._elements = {key: element for key, element in elements if key[0] in kept}

    def warn_of_loose_instances(self, file: Path) -> None:
        """Say so if some instances share no node with the others, since nothing flows there."""
        groups: dict[str, list[Key]] = {}
        for key, element in self._elements.items():
            if element.type.kind == self.cell_kind:
                groups.setdefault(key[0], []).extend(element.nodes)
        if len(groups) < 2:
            return
        nodes = [np.unique(self.nodes(keys)) for keys in groups.values()]
        links = [np.column_stack([np.full_like(group, group[0]), group]) for group in nodes]
        pieces = first_linked(len(self.points), np.vstack(links))[[group[0] for group in nodes]]
        if np.any(pieces != pieces[0]):
            names = list(groups)
            loose = names[np.argmax(pieces != pieces[0])]
            warnings.warn(
                f"{file}: no *TIE joins the instances '{names[0]}' and '{loose}', so they are"
                " separate bodies even where they touch; to join them, merge or tie them in Abaqus",
                stacklevel=2,
            )

    def _is_shell(self, key: Key) -> bool:
        element = self._elements.get(key)
        return bool(element and element.type.kind == self.cell_kind and element.type.is_structural)

    def _chosen_sides(self, sides: Rows, face: str, is_shell: bool) -> Rows:
        """Return those of the cells' sides that a word such as S2 means, or else the free ones."""
        if face in ("SPOS", "SNEG", "INTERIOR") or (is_shell and not face):
            return sides[:0]
        if face in ("", "EDGE"):
            listed = sides.reshape(-1, sides.shape[2])
            outer = unordered(outer_facets(self.mesh(), self.cell_kind))
            return listed[[frozenset(side) in outer for side in listed.tolist()]]
        match = re.fullmatch(r"(?:S|E|END)([1-6])", face)
        if match is None or int(match[1]) > sides.shape[1]:
            raise ValueError(f"{self.cell_kind} elements have no face {face}")
        number = int(match[1])
        # Programs that write S for a shell's edges do not agree on the number of the first.
        if is_shell and face.startswith("S") and self.cell_kind != "interval":
            raise ValueError(f"the edges of a shell are E1, E2 and so on, not {face}")
        return sides[:, number - 1]

    def _corners_of(self, key: Key) -> list[int]:
        shape, nodes = self._elements[key]
        if shape.kind in CELL_SHAPES and shape.kind != "interval":
            nodes = nodes[: len(CELL_SHAPES[shape.kind].order)]
        try:
            indices = [self._indices[node] for node in nodes]
        except KeyError as error:
            label = error.args[0][1]
            raise ValueError(f"element {key[1]} uses node {label}, which is not listed") from None
        if shape.kind == "interval" and len(indices) == 3:
            # Abaqus lists the middle node second, but some converters list it last.
            distances = np.linalg.norm(self.points[indices] - self.points[indices[0]], axis=1)
            return [indices[0], indices[int(distances.argmax())]]
        return indices

    def _tie(self, surfaces: list[NamedSet]) -> None:
        """Merge the nodes of two surfaces, if all facets of one are facets of the other."""
        if len(surfaces) != 2:
            raise ValueError("it needs the names of two surfaces")
        facets = [self._tied_facets(surface) for surface in surfaces]
        nodes = np.unique(np.vstack(facets))
        merged = np.arange(len(self.points))
        merged[nodes] = nodes[first_at_same_place(self.points[nodes], _TIE_TOLERANCE)]
        first, second = (unordered(merged[rows]) for rows in facets)
        if not (first and second and (first <= second or second <= first)):
            raise ValueError(
                f"the meshes of '{surfaces[0].name}' and '{surfaces[1].name}' do not match;"
                " merge the instances in Abaqus, and mesh them as one part"
            )
        self._joined = merged[self._joined]

    def _tied_facets(self, surface: NamedSet) -> Rows:
        facets = self.facets(surface.faces)
        if not surface.members:
            return facets
        outer = outer_facets(self.mesh(), self.cell_kind)
        return np.vstack([facets, outer[np.isin(outer, self.nodes(surface.members)).all(axis=1)]])
