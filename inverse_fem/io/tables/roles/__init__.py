"""Stage 3 decides what each column of a `Table` means. The answer is a `Layout`.

`options` holds what the problem file says about a file. `columns` gives a table's columns in the
problem's units, with `conversion` and `gaps`, and records what was taken. `flags` heeds the
columns that mark readings as bad. `recognition` finds the columns that say where and what,
`channels` those that hold readings, and `names` the sensors in headings and cells. `pairs` finds
the columns of complex readings, and `excitation` their frequencies and sources. `layout` puts these
together, with the times from `clocks`.
"""
