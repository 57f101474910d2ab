"""The schema of a problem file: every key, with its type, its description and its default.

The manual's key reference and the JSON schema for editors are made from it. Nothing here imports
DOLFINx.
"""
