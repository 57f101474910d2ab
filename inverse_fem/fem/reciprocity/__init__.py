"""Models whose sources are also their sensors, so that derivatives need no further solve.

``waves`` turns a 3D source over a 2D body into a few 2D problems. ``matrices`` keeps the part of
the matrix that each parameter scales, ``products`` multiplies fields through those parts, and
``model`` joins them into a forward model. ``quadrature`` multiplies complex fields through a
coefficient on another mesh, for the models of scattered waves.
"""
