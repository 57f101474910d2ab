"""How far the model is from the data, and how the readings are weighted."""

from inverse_fem.methods.misfit.noise import CorrelatedNoise as CorrelatedNoise
from inverse_fem.methods.misfit.point import Point as Point
from inverse_fem.methods.misfit.weighted import Misfit as Misfit
