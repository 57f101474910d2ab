"""Abaqus input files, with their parts, instances, sets and surfaces.

meshio's reader ignores where an instance stands, ends a list at a comment, and mixes up sets.
"""

from pathlib import Path

from inverse_fem.core.errors import InputError
from inverse_fem.fem.domains.arrays import CELL_SHAPES
from inverse_fem.io.meshes.abaqus.body import Body
from inverse_fem.io.meshes.abaqus.cards import read_cards
from inverse_fem.io.meshes.abaqus.scopes import NamedSet, Scope, read_assembly
from inverse_fem.io.meshes.blocks import MeshFile
from inverse_fem.io.meshes.sets import add_node_sets, add_region


def read_abaqus(file: Path) -> MeshFile:
    """Read a file. Its element sets, node sets and surfaces are numbered from 1, in that order."""
    assembly = read_assembly(read_cards(file))
    scopes = [*assembly.instances.values(), assembly]
    if not any(scope.elements for scope in scopes):
        raise InputError(f"{file}: has no *ELEMENT lines, or no instance of a part that has them")
    body = Body(scopes)
    body.drop_instances_without_cells(file)
    content = body.mesh()
    if body.cell_kind == "point":  # no element is of a supported kind, as the caller will say
        return content
    body.warn_of_loose_instances(file)

    aliases: dict[str, str] = {}
    element_sets = _regions(scopes, "ELSET", aliases)
    for number, (name, sets) in enumerate(element_sets.items(), 1):
        members = [key for named in sets if not named.is_auxiliary for key in named.members]
        for kind, corners in body.corners(members).items():
            add_region(content, name, number, kind, corners)

    node_sets = {
        name: body.nodes(key for named in sets for key in named.members)
        for name, sets in _regions(scopes, "NSET", aliases).items()
    }
    add_node_sets(content, node_sets, len(element_sets) + 1)

    surfaces = _regions(scopes, "SURFACE", aliases)
    first = len(element_sets) + len(node_sets) + 1
    for number, (name, sets) in enumerate(surfaces.items(), first):
        _add_surface(content, body, name, number, sets)

    for names in content.names.values():
        for alias, name in aliases.items():
            if name in names:
                names.setdefault(alias, names[name])
    return content


def _regions(
    scopes: list[Scope], family: str, aliases: dict[str, str]
) -> dict[str, list[NamedSet]]:
    """Return the sets that make up each region, and note in ``aliases`` its other name.

    A set of an instance is called ``instance.set``. The plain name belongs to the assembly's set,
    or if there is none, to the sets of that name in all instances together.
    """
    owned = [(scope.name, named) for scope in scopes for named in scope.sets[family].values()]
    owned.sort(key=lambda pair: pair[1].card.keyword == "ELEMENT")  # those of *ELSET come first
    namesakes: dict[str, list[tuple[str, NamedSet]]] = {}
    for owner, named in owned:
        namesakes.setdefault(named.name.upper(), []).append((owner, named))

    regions = {}
    qualified = {}
    for group in namesakes.values():
        in_assembly = [named for owner, named in group if not owner]
        sets = in_assembly or [named for _, named in group]
        regions[sets[0].name] = sets
        for owner, named in group:
            if owner and len(group) == 1:
                aliases[f"{owner}.{named.name}"] = named.name
            elif owner:
                qualified[f"{owner}.{named.name}"] = [named]
    return regions | qualified


def _add_surface(
    content: MeshFile, body: Body, name: str, number: int, sets: list[NamedSet]
) -> None:
    """Add a surface as a region of facets. If a set has taken its name, it gets a longer one."""
    shape = CELL_SHAPES[body.cell_kind]
    if name.upper() in map(str.upper, content.names.get(shape.dim - 1, {})):
        name = f"{name} surface"
    nodes = body.nodes(key for surface in sets for key in surface.members)
    if len(nodes):
        add_node_sets(content, {name: nodes}, number)
    for surface in sets:
        with surface.card.blamed():
            add_region(content, name, number, shape.facet, body.facets(surface.faces))
