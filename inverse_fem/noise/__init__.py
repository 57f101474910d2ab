"""How far the model is from the data, and how the readings are weighted."""

from inverse_fem.noise.misfit import Misfit as Misfit
from inverse_fem.noise.point import Point as Point
from inverse_fem.noise.sources import CorrelatedNoise as CorrelatedNoise
