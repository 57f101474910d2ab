"""An unknown is a map: from what the user wants to find, to the functions that a form reads.

``kinds`` and ``curves`` have the spaces, ``carriers`` the linear maps from them to those functions,
and ``binding`` the chain rule, once for all of them.
"""
