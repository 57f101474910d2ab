"""Instruments: their electrodes, patterns, files and faults."""
