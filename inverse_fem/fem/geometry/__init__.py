"""A geometry that depends on the unknown, as a map of a fixed mesh.

The map moves the mesh's nodes, and the model is that of the moved mesh. But the mesh itself stays
as it is: the nodes' ``displacement`` is one more coefficient, and ``pullback`` writes each form in
terms of it. So the chain rule for coefficients gives the derivatives by a shape too.

``mapped`` ties a map to a model, and ``quality`` finds folded and distorted cells. ``boundaries``
states a map by the boundaries that move, and ``extension`` makes the other nodes follow them.
"""
