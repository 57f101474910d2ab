"""This package checks the dimension of each stated unit against its use.

A conversion cannot know that ``5 m`` was meant as minutes, but the equation can. `ledger` is the
algebra of dimensions, `terms` finds the dimension of a value or a formula, and `uses` says which
must agree. A bare number may have any dimension, and so may whatever it multiplies.
"""
