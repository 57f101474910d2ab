"""Making the measures of a form mean what they say.

DOLFINx reads the tags of all integrals of one kind from the first of them, and drops a term on
a tag that marks nothing. Both happen without a word.
"""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.forms import get_integration_domains
from dolfinx.mesh import Mesh

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import anywhere

_KINDS = {
    "cell": fem.IntegralType.cell,
    "exterior_facet": fem.IntegralType.exterior_facet,
    "interior_facet": fem.IntegralType.interior_facet,
    "vertex": fem.IntegralType.vertex,
    "ridge": fem.IntegralType.ridge,
}


def unify_regions(form: ufl.Form) -> ufl.Form:
    """Return the same form with one set of tags for each kind of integral.

    A measure without tags takes those of its kind. Several sets of tags are merged under new
    numbers.
    """
    integrals = []
    has_changed = False
    for kind in dict.fromkeys(integral.integral_type() for integral in form.integrals()):
        of_kind = form.integrals_by_type(kind)
        all_tags = [integral.subdomain_data() for integral in of_kind]
        distinct = {id(tags): tags for tags in all_tags}
        if len(distinct) > 1:
            has_changed = True
        tag_sets = [tags for tags in distinct.values() if tags is not None]
        if len(tag_sets) > 1:
            integrals += _merged(of_kind, kind)
        else:
            tags = tag_sets[0] if tag_sets else None
            integrals += [integral.reconstruct(subdomain_data=tags) for integral in of_kind]
    return ufl.Form(integrals) if has_changed else form


def require_regions(form: ufl.Form, mesh: Mesh, subject: str = "the residual") -> None:
    """Refuse a term that would integrate over nothing. Collective."""
    checked = set()
    for integral in form.integrals():
        kind = integral.integral_type()
        tags = integral.subdomain_data()
        if tags is None:  # it takes those of its kind
            candidates = (other.subdomain_data() for other in form.integrals_by_type(kind))
            tags = next((candidate for candidate in candidates if candidate is not None), None)
        for tag in _tags_of(integral):
            if (kind, id(tags), tag) in checked:
                continue
            checked.add((kind, id(tags), tag))
            if not anywhere(mesh.comm, len(_entities(kind, tags, tag)) > 0):
                advice = "take the measure from the domain, or give it subdomain_data"
                if hasattr(tags, "find") and anywhere(mesh.comm, len(tags.find(tag)) > 0):
                    advice = "ds is for facets on the boundary, and dS for those inside"
                raise InputError(
                    f"{subject} integrates over the tag {tag}, which no "
                    f"{kind.replace('_', ' ')} has; {advice}"
                )


def require_ghost_cells(form: ufl.Form, topology: Any) -> None:
    """Refuse integrals over interior facets if some of those lack a neighbour. Collective."""
    if topology.comm.size == 1 or not form.integrals_by_type("interior_facet"):
        return
    topology.create_entities(topology.dim - 1)
    has_borders = anywhere(topology.comm, len(topology.interprocess_facets()) > 0)
    ghost_count = topology.index_map(topology.dim).num_ghosts
    if has_borders and not anywhere(topology.comm, ghost_count > 0):
        raise InputError(
            "jumps across facets (dS, or a penalty on a cell-wise unknown) need ghost cells on "
            "several ranks; make the mesh with ghost_mode=GhostMode.shared_facet"
        )


def _tags_of(integral: ufl.Integral) -> list[int]:
    """List the tags that an integral is over; none if it is over everything."""
    wanted = integral.subdomain_id()
    return [] if isinstance(wanted, str) else np.atleast_1d(wanted).tolist()


def _entities(kind: str, tags: Any, tag: int) -> Any:
    """Return what DOLFINx would integrate over on this rank."""
    regions = get_integration_domains(_KINDS[kind], tags, [tag])
    return next((entities for number, entities in regions if number == tag), np.zeros(0, np.int32))


def _merged(integrals: tuple[ufl.Integral, ...], kind: str) -> list[ufl.Integral]:
    """Rewrite integrals with several sets of tags over one new list of numbered regions."""
    regions: list[tuple[int, Any]] = []
    numbers: dict[tuple[int, int], int] = {}
    merged = []
    for integral in integrals:
        tags = integral.subdomain_data()
        if not _tags_of(integral):
            merged.append(integral.reconstruct(subdomain_data=regions))
        for tag in _tags_of(integral):
            if tags is None:
                raise InputError(
                    f"a measure with the tag {tag} has no subdomain_data, and the form has "
                    "several sets of tags; say which one is meant"
                )
            if (id(tags), tag) not in numbers:
                numbers[id(tags), tag] = len(regions)
                regions.append((len(regions), _entities(kind, tags, tag)))
            number = numbers[id(tags), tag]
            merged.append(integral.reconstruct(subdomain_id=number, subdomain_data=regions))
    return merged
