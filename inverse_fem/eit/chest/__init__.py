"""Ventilation: images of small changes in a body of unknown shape, and breaths."""
