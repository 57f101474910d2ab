"""The forward-model protocol: all that a method may know about a model."""

from abc import ABC, abstractmethod
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from inverse_fem.core.metric import Metric
from inverse_fem.core.spaces import Operator, Space, Vector


@dataclass
class SolveCounts:
    """Work done. A solve is one experiment's PDE, over all its Newton or time steps."""

    forward: int = 0
    tangent: int = 0
    adjoint: int = 0
    factorizations: int = 0

    @property
    def pde_solves(self) -> int:
        """Forward, tangent and adjoint solves together."""
        return self.forward + self.tangent + self.adjoint

    def __sub__(self, other: "SolveCounts") -> "SolveCounts":
        return SolveCounts(*(a - b for a, b in zip(astuple(self), astuple(other), strict=True)))


class Linearization(ABC):
    """F(x) and J = F′(x) at one x. It stays valid when the model is linearised elsewhere.

    Subclasses put off the work that only J needs until J is used. Every method is collective.

    Attributes:
        value: F(x), a vector of the data space.
        accuracy: The relative error allowed in ``apply`` and ``transpose``.
        branch: Which solution this is, if the model may have several; see ``ForwardModel.follow``.
    """

    accuracy: float = 1e-12
    branch: Any = None

    def __init__(self, model: "ForwardModel", value: Vector) -> None:
        self.model = model
        self.value = value

    @abstractmethod
    def apply(self, direction: Vector) -> Vector:
        """Jh, the tangent."""

    @abstractmethod
    def transpose(self, dual: Vector) -> Vector:
        """Jᵀd, from dual data to dual parameters: the adjoint without its Riesz maps."""

    def apply_many(self, directions: Vector) -> Vector:
        """Jh for each row h, as rows. A model may do that faster than one by one."""
        images = [self.apply(direction) for direction in directions]
        return np.array(images).reshape(len(directions), self.model.data_space.size)

    def transpose_many(self, duals: Vector) -> Vector:
        """Jᵀd for each row d, as rows. A model may do that faster than one by one."""
        images = [self.transpose(dual) for dual in duals]
        return np.array(images).reshape(len(duals), self.model.parameter_space.size)

    def hessian(self, dual: Vector, weigh: Operator) -> Operator | None:
        """h ↦ Jᵀ·weigh(Jh) + Σ dᵢFᵢ″h, if the model has second derivatives.

        With d the gradient of a misfit by F, and ``weigh`` its Hessian by F, this is the misfit's
        whole Hessian. Each product costs a tangent and an adjoint solve.
        """
        return None

    def adjoint(self, residual: Vector) -> Vector:
        """J*r, the adjoint in the inner products of the two spaces."""
        model = self.model
        return model.parameter_space.riesz(self.transpose(model.data_space.gram(residual)))

    def preconditioner(self, damping: float, metric: Metric) -> Operator | None:
        """A symmetric approximation of (JᵀGJ + αR)⁻¹, if the model knows one."""
        return None


class ForwardModel(ABC):
    """A map F from parameters to data.

    Attributes:
        comm: All ranks that take part in evaluating F.
        copies: Ranks that each hold a whole copy of the model and make the same calls. Work that
            is independent may be shared out among them.
        initial: The default starting point.
        positive: Whether F needs positive parameters; a boolean array says so by entry.
        compared: If set, relative errors count only the entries where it is true.
        counts: The work done since the model was made.
        derivative_flaw: Why the derivative is wrong, if the model has found that it is.
    """

    derivative_flaw: str | None = None

    def __init__(
        self,
        parameter_space: Space,
        data_space: Space,
        *,
        initial: Any = None,
        positive: Any = False,
        comm: MPI.Comm = MPI.COMM_SELF,
    ) -> None:
        self.parameter_space = parameter_space
        self.data_space = data_space
        self.comm = comm
        self.copies: MPI.Comm = MPI.COMM_SELF
        self.positive = parameter_space.vector(positive, "positive") > 0
        start = self.positive if initial is None else initial
        self.initial = parameter_space.vector(start, "the initial guess")
        self.compared: NDArray[np.bool_] | None = None
        self.counts = SolveCounts()

    @abstractmethod
    def linearize(self, parameter: Vector) -> Linearization:
        """Evaluate F at a vector. Raises ``SolveError`` if that fails. Collective."""

    def follow(self, branch: Any) -> None:  # noqa: B027 (most models have one solution)
        """Seek the next solution near a ``Linearization.branch`` of this or a similar model."""

    def relative_error(self, parameter: Vector, truth: Vector) -> float:
        """‖x − x†‖ / ‖x†‖; a model that cannot see some symmetry measures up to it."""
        norm, physical = self.parameter_space.norm, self.parameter_space.physical
        parameter, truth = physical(parameter), physical(truth)
        if self.compared is not None:
            parameter, truth = self.compared * parameter, self.compared * truth
        return norm(parameter - truth) / (norm(truth) or 1.0)

    def __call__(self, parameter: Any) -> Vector:
        """F at a number, array or function, in the data space's shape. Collective."""
        x = self.parameter_space.vector(parameter, "the parameter")
        return self.linearize(x).value.reshape(self.data_space.shape)
