"""Microwave images of cylinders: the problem ``scattering`` against a distorted Born inversion."""
