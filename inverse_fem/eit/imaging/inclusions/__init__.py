"""Uniform objects with sharp edges, fitted to the whitened data of a 2D body.

``shapes`` describes star-shaped inclusions, and ``model`` makes a forward model of them.
``search`` starts from the disks of ``guesses``, tries the changes of ``proposals``, and keeps the
``candidate`` with the best evidence. ``edges`` then frees the outlines from the star shape.
"""
