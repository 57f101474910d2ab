"""The resonances of an elastic body.

``crystal`` states its constants. ``block`` solves a free rectangular block with ``polynomials``,
and ``meshed`` any other body with finite elements. ``model`` chooses between them for a
``specimen``. ``uniform`` evaluates a material that is the same everywhere, and ``projected`` is a
quick stand-in for a meshed body of such a material.
"""
