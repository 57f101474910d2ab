"""A problem's data: read from files and matched to the model, or simulated."""
