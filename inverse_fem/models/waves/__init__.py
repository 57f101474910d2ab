"""Waves of one frequency at a time, which bodies in an open space scatter.

The unknown of the equation is the scattered field u. With the incident field U of a source,

    a(u, v) = −d(U, v)   for all v,

where a is the whole weak form, and d is what the scatterers add to it. A receiver at any place
reads −d(G, U + u), where G is the field that it would send out as a source. So no source or
receiver needs to be in a mesh, and the derivative is a product of two fields, without a solve.

``helmholtz`` builds the model of ``model``. ``table`` says which source and receiver each reading
has, and ``incident`` gives their fields. ``surroundings`` has the weak form of the background and
the walls, on the meshes of ``meshes``, with the absorbing ``layer``. ``contrast`` has the medium's
part of d. ``frequency`` joins these into the equations of one frequency, which ``factors`` solves.
``scene`` holds them all, ``linearization`` has their derivative, and ``domains`` has round meshes.
``minima`` doubts a fit that explains too little.
"""
