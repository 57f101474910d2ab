"""What a survey's layout is, which of its readings can be trusted, and how far."""

from inverse_fem.ert.quality.factors import flat_factors
from inverse_fem.ert.quality.layout import Layout, layout_of

__all__ = ["Layout", "flat_factors", "layout_of"]
