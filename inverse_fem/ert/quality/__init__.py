"""What a survey's layout is, which of its readings can be trusted, and how far."""

from inverse_fem.ert.quality.factors import flat_factors
from inverse_fem.ert.quality.layout import Layout, layout_of
from inverse_fem.ert.quality.modelled import as_modelled
from inverse_fem.ert.quality.screening import Screened, screen

__all__ = ["Layout", "Screened", "as_modelled", "flat_factors", "layout_of", "screen"]
