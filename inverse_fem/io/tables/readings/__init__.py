"""Stage 4 makes `Readings`: one entry for each measured value, in the problem's units.

`from_table` reads them by a `Layout`, with `from_pairs` for complex ones. `from_arrays` reads them
from NPY, NPZ and MAT files, unless `array_table` makes a table of those. `joining` makes one whole
of several columns and files. Two other things that a problem reads from tables end here too: the
places of its `sensors`, and a measured `series`.
"""
