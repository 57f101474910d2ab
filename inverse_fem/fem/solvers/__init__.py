"""Matrices, and the linear and nonlinear solvers that act on them."""
