"""The public API. ``__init__.py`` reads this file to load each name on first use."""

from .core.arrays import ArrayModel as ArrayModel, as_linear_operator as as_linear_operator
from .core.checks import adjoint_test as adjoint_test, taylor_test as taylor_test
from .core.combined import CombinedData as CombinedData
from .core.errors import (
    InputError as InputError,
    ModelErrorWarning as ModelErrorWarning,
    SolveError as SolveError,
)
from .core.logarithms import LogData as LogData
from .core.model import ForwardModel as ForwardModel, Linearization as Linearization
from .core.result import Result as Result, State as State
from .core.shortcuts import no_shortcuts as no_shortcuts
from .core.spaces import ArraySpace as ArraySpace
from .core.status import Status as Status
from .eit.bodies.body import Body as Body
from .eit.bodies.tank import Tank as Tank
from .eit.forward.model import ElectrodeModel as ElectrodeModel
from .eit.imaging.imager import Imager as Imager
from .eit.imaging.linear import LinearImager as LinearImager
from .eit.instruments.device import read_device as read_device
from .eit.instruments.protocol import Protocol as Protocol
from .eit.job import image_files as image_files
from .eit.recordings.recording import read_frames as read_frames
from .ert.formats import read_survey as read_survey
from .ert.forward.model import SurveyModel as SurveyModel
from .ert.ground.making import make_ground as make_ground
from .ert.ground.regions import Region as Region
from .ert.inversion import invert_series as invert_series, invert_survey as invert_survey
from .ert.inversion.section import Section as Section
from .ert.job import run_ert as run_ert
from .ert.survey import Survey as Survey
from .fem.boundary import BoundaryValue as BoundaryValue
from .fem.derivatives.shell import as_petsc_matrix as as_petsc_matrix
from .fem.domains.boxes import box_mesh as box_mesh
from .fem.geometry.boundaries import MovingBoundary as MovingBoundary, ProfileSpace as ProfileSpace
from .fem.observations import (
    Boundary as Boundary,
    Electrodes as Electrodes,
    Integrals as Integrals,
    PointSensors as PointSensors,
    WholeField as WholeField,
)
from .fem.penalties.roughness import (
    H1 as H1,
    Differences as Differences,
    Matern as Matern,
    Seminorm as Seminorm,
    TotalVariation as TotalVariation,
)
from .fem.penalties.sparsity import SparseVariation as SparseVariation
from .fem.reciprocity.model import ReciprocalModel as ReciprocalModel
from .fem.reciprocity.waves import Wave as Wave, point_source_waves as point_source_waves
from .fem.solvers.loads import LoadSolver as LoadSolver
from .fem.sources import dirac as dirac
from .fem.spaces import FieldSpace as FieldSpace, ScalarSpace as ScalarSpace
from .fem.stationary import StationaryModel as StationaryModel
from .fem.stepping.scheme import theta_scheme as theta_scheme
from .fem.transient import TransientModel as TransientModel
from .fem.unknowns.curves import Curve as Curve, CurveSpace as CurveSpace
from .fem.unknowns.kinds import Complex as Complex, Log as Log, RegionValues as RegionValues
from .io.checkpoint import Checkpoint as Checkpoint
from .io.meshes import read_mesh as read_mesh
from .methods.control import Armijo as Armijo, FullStep as FullStep
from .methods.damping import (
    Geometric as Geometric,
    Hanke as Hanke,
    RangeRelaxed as RangeRelaxed,
    ResidualSquared as ResidualSquared,
)
from .methods.evidence import Evidence as Evidence
from .methods.inertia import (
    ConstantInertia as ConstantInertia,
    NesterovInertia as NesterovInertia,
    SafeguardedInertia as SafeguardedInertia,
)
from .methods.least_squares import LeastSquares as LeastSquares
from .methods.method import Method as Method
from .methods.most_probable import MAP as MAP
from .methods.penalties import L2 as L2, MatrixPenalty as MatrixPenalty
from .methods.plateau import Plateau as Plateau, Stagnation as Stagnation
from .methods.published import (
    BouligandLandweber as BouligandLandweber,
    BouligandLM as BouligandLM,
    GaussNewton as GaussNewton,
    GeometricLM as GeometricLM,
    HankeLM as HankeLM,
    InertialLM as InertialLM,
    Landweber as Landweber,
    Nesterov as Nesterov,
    RangeRelaxedLM as RangeRelaxedLM,
    SingularScalingLM as SingularScalingLM,
)
from .methods.steps import GradientStep as GradientStep, Krylov as Krylov
from .methods.stopping import (
    Discrepancy as Discrepancy,
    FixedSteps as FixedSteps,
    NesterovDiscrepancy as NesterovDiscrepancy,
    SmallGradient as SmallGradient,
    SmallStep as SmallStep,
)
from .models.conditions import (
    Dirichlet as Dirichlet,
    Flux as Flux,
    Inflow as Inflow,
    LumpedCapacity as LumpedCapacity,
    Outflow as Outflow,
    PointSource as PointSource,
    Radiation as Radiation,
    Robin as Robin,
    Traction as Traction,
)
from .models.continuum_eit import continuum_eit_model as continuum_eit_model
from .models.diffusion import (
    Species as Species,
    elliptic_model as elliptic_model,
    heat_model as heat_model,
)
from .models.elasticity import elasticity_model as elasticity_model
from .models.medium import Manufactured as Manufactured
from .models.nonsmooth import nonsmooth_model as nonsmooth_model
from .models.waves.helmholtz import helmholtz_model as helmholtz_model
from .noise.model import NoiseModel as NoiseModel
from .noise.polar import PolarNoise as PolarNoise
from .noise.robust import Huber as Huber, StudentT as StudentT
from .noise.serial import SerialNoise as SerialNoise
from .noise.sources import (
    CorrelatedNoise as CorrelatedNoise,
    DirectionalNoise as DirectionalNoise,
    IndependentNoise as IndependentNoise,
    NoiseSource as NoiseSource,
)
from .noise.synthetic import add_noise as add_noise
from .report.figures import (
    plot_convergence as plot_convergence,
    plot_fit as plot_fit,
    plot_reconstruction as plot_reconstruction,
)
from .study.commands.check import check_problem as check_problem
from .study.commands.compare import compare_methods as compare_methods
from .study.commands.init import init_problem as init_problem
from .study.commands.run import run_problem as run_problem
from .study.commands.simulate import simulate_problem as simulate_problem
from .study.load import load_problem as load_problem
from .uncertainty.design import choose_sensors as choose_sensors
from .uncertainty.inputs import Uncertain as Uncertain
from .uncertainty.laplace import laplace as laplace
from .uncertainty.prediction import predict as predict
from .uncertainty.priors import Gaussian as Gaussian, LogNormal as LogNormal
from .uncertainty.sampling import sample as sample
from .uncertainty.solving import solve as solve

__version__: str
from .fem.modes.model import EigenModel as EigenModel
from .models.vibration.model import resonance_model as resonance_model
