"""Geoelectrical surveys: simulated ones with known answers, and measured ones."""
