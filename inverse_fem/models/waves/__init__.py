"""Waves of one frequency at a time, which bodies in an open space scatter."""
