"""This package gives a problem its data, from files or by simulation.

`files` takes the files that a problem names through the stages of `inverse_fem.io.tables`, and
`matching` puts their readings in the order of the model's data. `simulation` makes data instead.
"""
