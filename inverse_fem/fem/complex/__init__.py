"""Complex weak forms on a real build of DOLFINx.

The user's formulas are written on a real function space, and are then rewritten in real and
imaginary parts. ``arithmetic`` has the formulas for the parts, and ``splitting`` applies them to
UFL. The state then lives in a space of ``pairs``, with its ``conditions``, and ``observers`` read
both of its parts. ``values`` converts what a user gives and gets.
"""
