"""Where the cells and facets of a region are."""

from dolfinx.mesh import compute_midpoints


def centres(tagged, dim, region="all"):
    entities = tagged.cells(region) if dim == tagged.dim else tagged.facets(region)
    midpoints = compute_midpoints(tagged.mesh, dim, entities)[:, : tagged.mesh.geometry.dim]
    return sorted(midpoints.round(9).tolist())
