"""Stage 4 makes `Readings`: one entry for each measured value, in the problem's units.

`from_table` reads them by a `Layout`, `from_arrays` reads them from NPY, NPZ and MAT files, and
`joining` makes one whole of several columns and files. Two other things that a problem reads from
tables end here too: the places of its `sensors`, and a measured `series`.
"""
