"""Meshes with named regions, and points in them."""
