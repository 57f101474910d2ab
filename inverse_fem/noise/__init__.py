"""What the errors of the data are: stated, estimated, correlated, or with outliers.

``NoiseModel`` is a sum of the sources in ``sources``. ``Misfit`` whitens the residuals of a forward
model by it, and ``Point`` is that misfit at one parameter. Every method and posterior sees the
data through those two.
"""

from inverse_fem.noise.misfit import Misfit as Misfit
from inverse_fem.noise.model import NoiseLike as NoiseLike, NoiseModel as NoiseModel
from inverse_fem.noise.point import Point as Point
from inverse_fem.noise.sources import CorrelatedNoise as CorrelatedNoise
