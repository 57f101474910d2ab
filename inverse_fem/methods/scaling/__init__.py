"""What frees a run from the units of its unknowns: their balance, and the level of the start."""
