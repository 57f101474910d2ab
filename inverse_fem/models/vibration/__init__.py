"""The resonances of an elastic body.

``crystal`` states its constants. ``block`` solves a free rectangular block with polynomials, and
``meshed`` any other body with finite elements. ``model`` chooses between them.
"""
