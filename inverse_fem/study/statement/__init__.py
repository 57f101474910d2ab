"""A problem in words and symbols: what its kind says of itself, and what all kinds share."""
