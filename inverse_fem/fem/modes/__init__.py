"""Natural frequencies as data.

``model`` turns a stiffness and a mass form into a forward model. ``pencil`` holds their matrices,
and ``spectrum`` finds the lowest modes and proves that none is missing. ``frequencies`` has what
all models of frequencies share, such as the derivative at repeated eigenvalues.
"""
