"""Penalties and priors on finite element fields."""
