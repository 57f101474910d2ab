"""Problem files: a TOML description of a model, its data and a method."""
