"""Geoelectrical surveys: electrical resistivity tomography of the ground."""
