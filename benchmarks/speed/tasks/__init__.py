"""Programs that the speed benchmark starts, each in a process of its own.

A program prints its figures as one line of JSON. Only these programs import inverse_fem, because
the peak memory of a child process starts at its parent's.
"""
