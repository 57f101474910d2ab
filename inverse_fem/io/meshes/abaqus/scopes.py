"""What the cards of an Abaqus file define, in the assembly and in each of its instances."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np

from inverse_fem.io.files import excerpt
from inverse_fem.io.meshes.abaqus.cards import Card, integers, reals
from inverse_fem.io.meshes.abaqus.elements import ElementType, element_type
from inverse_fem.io.meshes.abaqus.frames import GLOBAL, instance_frame, system_frame

_UNSUPPORTED = ("NFILL", "NCOPY", "NMAP", "ELCOPY", "IMPORT", "SYMMETRICMODELGENERATION")
"""These keywords make or move nodes or elements, so the mesh would be wrong without them."""

_CURE = "import the file in Abaqus/CAE and write it again"
"""Abaqus/CAE writes every node and element out."""

_MOST_GENERATED = 20_000_000
"""One data line may generate at most this many labels."""

type Key = tuple[str, int]
"""A node or an element is known by its instance's name, empty in the assembly, and its label."""


class Element(NamedTuple):
    """An element has a type and nodes."""

    type: ElementType
    nodes: list[Key]


@dataclass
class NamedSet:
    """This is a set of nodes or of elements, or a surface.

    Attributes:
        name: The name as it was first written.
        members: The nodes or the elements. Abaqus ignores those that are not defined.
        faces: For a surface of elements, the elements under each word for a face, such as S2.
        card: The card that first defined it.
        is_auxiliary: Whether Abaqus/CAE made the set only to define a surface.
    """

    name: str
    card: Card
    members: list[Key] = field(default_factory=list)
    faces: dict[str, list[Key]] = field(default_factory=dict)
    is_auxiliary: bool = False


class Scope:
    """A scope is an instance, or the assembly, which is all of a file that has no parts.

    Attributes:
        name: The instance's name, which is empty for the assembly.
        nodes: The coordinates of each node, in the assembly.
        elements: The elements that have an extent.
        sets: Under ELSET, NSET and SURFACE, the sets by their names in capitals.
        instances: The instances in the assembly, by their names in capitals.
        ties: The *TIE cards.
    """

    def __init__(self, name: str = "", placement: Card | None = None) -> None:
        self.name = name
        self.nodes: dict[Key, list[float]] = {}
        self.elements: dict[Key, Element] = {}
        self.sets: dict[str, dict[str, NamedSet]] = {"ELSET": {}, "NSET": {}, "SURFACE": {}}
        self.instances: dict[str, Scope] = {}
        self.ties: list[Card] = []
        self._placement = instance_frame(placement) if placement else GLOBAL
        self._system = GLOBAL

    def read(self, card: Card) -> None:
        """Take in what a card defines. Cards that do not bear on the mesh are passed over."""
        readers: dict[str, Callable[[Card], None]] = {
            "NODE": self._read_nodes,
            "NGEN": self._generate_nodes,
            "SYSTEM": self._read_system,
            "ELEMENT": self._read_elements,
            "ELGEN": self._generate_elements,
            "NSET": self._read_set,
            "ELSET": self._read_set,
            "SURFACE": self._read_surface,
            "TIE": self.ties.append,
        }
        with card.blamed():
            if card.keyword in _UNSUPPORTED:
                raise ValueError(f"this keyword is not supported; {_CURE}")
            if card.keyword in readers:
                readers[card.keyword](card)

    def find(self, family: str, name: str) -> NamedSet:
        """Return the set with a name such as ``steel`` or ``Plate-1.steel``."""
        if name.upper() in self.sets[family]:
            return self.sets[family][name.upper()]
        instance, _, inner = name.partition(".")
        if inner and instance.upper() in self.instances:
            return self.instances[instance.upper()].find(family, inner)
        raise ValueError(f"no *{family} named {excerpt(name)} is defined before it")

    def members(self, family: str, entry: str) -> list[Key]:
        """Return what an entry stands for: a label or a set, perhaps of an instance."""
        if entry.isdecimal():
            return [(self.name, int(entry))]
        instance, _, label = entry.rpartition(".")
        if label.isdecimal() and instance.upper() in self.instances:
            return [(self._instance(instance).name, int(label))]
        return self.find(family, entry).members

    def _instance(self, name: str) -> "Scope":
        if name.upper() == self.name.upper():
            return self
        if name.upper() not in self.instances:
            raise ValueError(f"there is no instance {excerpt(name)}")
        return self.instances[name.upper()]

    def _set(self, family: str, name: str, card: Card) -> NamedSet:
        """Return a set to add to. A name that comes again extends its set."""
        return self.sets[family].setdefault(name.upper(), NamedSet(name, card))

    def _collect(self, family: str, card: Card, members: list[Key]) -> None:
        """Add new nodes or elements to the set that their card names, if it names one."""
        if card.parameters.get(family):
            self._set(family, card.parameters[family], card).members += members

    def _read_system(self, card: Card) -> None:
        self._system = system_frame(card)

    def _read_nodes(self, card: Card) -> None:
        rows = [row for row in card.rows() if row]
        local = np.reshape([reals(row[1:], 3) for row in rows], (-1, 3))
        system = card.option("SYSTEM", "R")
        if system == "C":
            turned = local[:, 0] * np.exp(1j * np.radians(local[:, 1]))
            local = np.column_stack([turned.real, turned.imag, local[:, 2]])
        elif system != "R":
            raise ValueError(f"SYSTEM={system} is not supported; {_CURE}")
        points = self._placement.place(self._system.place(local))
        keys = [(self.name, label) for label in integers([row[0] for row in rows])]
        for key, point in zip(keys, points.tolist(), strict=True):
            if self.nodes.setdefault(key, point) is not point and self.nodes[key] != point:
                raise ValueError(f"node {key[1]} is defined twice")
        self._collect("NSET", card, keys)

    def _generate_nodes(self, card: Card) -> None:
        """Read *NGEN, which spaces nodes evenly between two that exist."""
        if card.option("LINE", "L") != "L":
            raise ValueError(f"only straight lines are supported; {_CURE}")
        for row in card.rows():
            labels = _label_range(row)
            keys = [(self.name, label) for label in labels]
            if labels[-1] != int(row[1]) or not {keys[0], keys[-1]} <= self.nodes.keys():
                raise ValueError(f"its steps do not lead from a node {row[0]} to a node {row[1]}")
            points = np.linspace(self.nodes[keys[0]], self.nodes[keys[-1]], len(keys))
            self.nodes.update(zip(keys, points.tolist(), strict=True))
            self._collect("NSET", card, keys)

    def _read_elements(self, card: Card) -> None:
        name = card.required("TYPE").upper()
        shape = element_type(name)
        if shape is None:
            self._collect("ELSET", card, [])
            return
        # A beam may have one more node, which only orients its section.
        longest = shape.node_count + (2 if name.startswith(("B3", "PIPE3")) else 1)
        keys = []
        record: list[int] = []
        for row in card.rows():
            record += integers([entry for entry in row if entry])
            if len(record) > longest:
                break
            if len(record) > shape.node_count:
                keys.append(self._add_element(record[0], shape, record[1 : 1 + shape.node_count]))
                record = []
        if record:
            raise ValueError(f"element {record[0]} does not have {shape.node_count} nodes")
        self._collect("ELSET", card, keys)

    def _add_element(self, label: int, shape: ElementType, nodes: list[int]) -> Key:
        key = (self.name, label)
        element = Element(shape, [(self.name, node) for node in nodes])
        if self.elements.setdefault(key, element) != element:
            raise ValueError(f"element {label} is defined twice")
        return key

    def _generate_elements(self, card: Card) -> None:
        """Read *ELGEN, which repeats an element along a row, then rows, then layers."""
        for row in card.rows():
            label, *numbers = integers(row, 10)[:10]
            if (self.name, label) not in self.elements:
                raise ValueError(f"element {label} is not defined before it")
            master = self.elements[self.name, label]
            counts = [max(count, 1) for count in numbers[0::3]]
            _require_few(counts[0] * counts[1] * counts[2])
            keys = []
            for position in product(*map(range, counts)):
                node_step = int(np.dot(position, numbers[1::3]))
                label_step = int(np.dot(position, numbers[2::3]))
                nodes = [node + node_step for _, node in master.nodes]
                keys.append(self._add_element(label + label_step, master.type, nodes))
            self._collect("ELSET", card, keys)

    def _read_set(self, card: Card) -> None:
        family = card.keyword
        source = self._instance(card.parameters.get("INSTANCE", self.name))
        members: list[Key] = []
        if family == "NSET" and "ELSET" in card.parameters:
            members += self._nodes_of(source.find("ELSET", card.required("ELSET")).members)
        for row in card.rows():
            if "GENERATE" in card.parameters:
                members += [(source.name, label) for label in _label_range(row)]
                continue
            for entry in filter(None, row):
                members += source.members(family, entry)
        self._set(family, card.required(family), card).members += members

    def _nodes_of(self, elements: list[Key]) -> list[Key]:
        nodes = []
        for key in elements:
            element = self._instance(key[0]).elements.get(key)
            if element:
                nodes += element.nodes
        return nodes

    def _read_surface(self, card: Card) -> None:
        """Read a surface of elements or of nodes. An analytical one stays empty."""
        surface = self._set("SURFACE", card.required("NAME"), card)
        kind = card.option("TYPE", "ELEMENT")
        if "CROP" in card.parameters or card.option("COMBINE", "UNION") not in ("UNION", ""):
            return
        for row in filter(None, card.rows()):
            if "COMBINE" in card.parameters:
                for name in row:
                    piece = self.find("SURFACE", name)
                    surface.members += piece.members
                    for face, elements in piece.faces.items():
                        surface.faces.setdefault(face, []).extend(elements)
            elif kind == "NODE":
                surface.members += self.members("NSET", row[0])
            elif kind == "ELEMENT":
                face = row[1].upper() if len(row) > 1 else ""
                surface.faces.setdefault(face, []).extend(self._surface_elements(row[0]))

    def _surface_elements(self, entry: str) -> list[Key]:
        if not entry:  # this stands for the whole model
            scopes = [self, *self.instances.values()]
            return [key for scope in scopes for key in scope.elements]
        named = self.sets["ELSET"].get(entry.upper())
        if named and "INTERNAL" in named.card.parameters:
            named.is_auxiliary = True
        return self.members("ELSET", entry)


def read_assembly(cards: list[Card]) -> Scope:
    """Return the assembly. Each instance reads the cards of its part, and then its own."""
    assembly = Scope()
    parts: dict[str, list[Card]] = {}
    has_instances = any(card.keyword == "INSTANCE" for card in cards)
    read: Callable[[Card], None] = assembly.read
    for card in cards:
        with card.blamed():
            if card.keyword == "PART" and has_instances:
                read = parts.setdefault(card.required("NAME").upper(), []).append
            elif card.keyword == "PART":
                read = _add_instance(assembly, card, []).read
            elif card.keyword == "INSTANCE":
                part = card.required("PART")
                if part.upper() not in parts:
                    raise ValueError(f"no part {excerpt(part)} is defined before it")
                read = _add_instance(assembly, card, parts[part.upper()]).read
            elif card.keyword in ("ENDPART", "ENDINSTANCE"):
                read = assembly.read
            else:
                read(card)
    return assembly


def _add_instance(assembly: Scope, card: Card, part: list[Card]) -> Scope:
    name = card.required("NAME")
    if name.upper() in assembly.instances:
        raise ValueError(f"{excerpt(name)} is defined twice")
    instance = Scope(name, card)
    for definition in part:
        instance.read(definition)
    assembly.instances[name.upper()] = instance
    return instance


def _label_range(row: list[str]) -> range:
    """Return the labels from a first to a last one, in steps of 1 unless a third entry is given."""
    first, last, step = integers(row[:3], 3)
    step = step or 1
    labels = range(first, last + (1 if step > 0 else -1), step)
    if len(row) < 2 or not labels:
        raise ValueError(f"{excerpt(', '.join(row))} is not a first label, a last one and a step")
    _require_few(len(labels))
    return labels


def _require_few(count: int) -> None:
    if count > _MOST_GENERATED:
        raise ValueError(f"it generates {count:,} labels, and the limit is {_MOST_GENERATED:,}")
