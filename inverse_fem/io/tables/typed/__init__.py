"""Stage 2 turns a `Sheet` into a `Table`: columns of numbers or text, with names and units.

`extent` finds where the data starts and ends, and `sections` tells it from results and notes.
`header` finds the names above it, and `preamble` the units that other lines state. `body`
gathers the rows into columns. `build` then makes the `table`, with `headings` for the names and
units, and `numbers` for the values.
"""
