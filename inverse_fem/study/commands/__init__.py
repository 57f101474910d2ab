"""The work of each command of ``inverse-fem``, as functions that print nothing."""
