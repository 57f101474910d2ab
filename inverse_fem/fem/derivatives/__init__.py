"""The first and second derivatives of a model, assembled from those of its forms."""
