"""An unknown is a map: from what the user wants to find, to the coefficients that a form reads.

``kinds`` and ``curves`` define the spaces of unknowns. ``coefficients`` holds the linear maps from
an unknown to its coefficients, and ``binding`` applies the chain rule, once for all of them.
"""
