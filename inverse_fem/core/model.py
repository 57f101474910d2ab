"""The forward-model protocol: all that a method may know about a model."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from inverse_fem.core.metric import Metric
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.plan import Plan, TrialFit
from inverse_fem.core.spaces import Operator, Space, Vector, VectorLike


@dataclass
class SolveCounts:
    """These count the work done. A solve is one experiment's PDE, with all its steps."""

    forward: int = 0
    tangent: int = 0
    adjoint: int = 0
    factorizations: int = 0

    @property
    def pde_solves(self) -> int:
        """Return the number of forward, tangent and adjoint solves together."""
        return self.forward + self.tangent + self.adjoint

    def __sub__(self, other: "SolveCounts") -> "SolveCounts":
        return SolveCounts(
            forward=self.forward - other.forward,
            tangent=self.tangent - other.tangent,
            adjoint=self.adjoint - other.adjoint,
            factorizations=self.factorizations - other.factorizations,
        )


class Linearization(ABC):
    """A linearisation holds F(x) and its derivative J = F′(x) at one x.

    It stays valid when the model is linearised elsewhere. A subclass defines `apply` and
    `transpose`, and puts off the work that only J needs until J is used. Every method is
    collective. A vector is a flat array of this rank's entries.

    Args:
        model: The model that was linearised.
        value: F(x), a vector of the data space.

    Attributes:
        accuracy: The relative error allowed in `apply` and `transpose`.
        branch: Which solution this is, if the model may have several; see `ForwardModel.follow`.
    """

    accuracy: float = 1e-12
    branch: Any = None

    def __init__(self, model: "ForwardModel", value: Vector) -> None:
        self.model = model
        self.value = value

    @abstractmethod
    def apply(self, direction: Vector) -> Vector:
        """Apply the derivative.

        Args:
            direction: A vector h of the parameter space.

        Returns:
            The tangent Jh, a vector of the data space.
        """

    @abstractmethod
    def transpose(self, dual: Vector) -> Vector:
        """Apply the plain transpose, which is the adjoint without its Riesz maps.

        Args:
            dual: A dual vector d of the data space.

        Returns:
            Jᵀd, a dual vector of the parameter space.
        """

    def apply_many(self, directions: Vector) -> Vector:
        """Apply the derivative to several vectors. A model may do that faster than one by one.

        Args:
            directions: An array with a vector h in each row.

        Returns:
            An array with Jh in each row.
        """
        images = [self.apply(direction) for direction in directions]
        return np.array(images).reshape(len(directions), self.model.data_space.size)

    def transpose_many(self, duals: Vector) -> Vector:
        """Apply the transpose to several vectors. A model may do that faster than one by one.

        Args:
            duals: An array with a dual vector d in each row.

        Returns:
            An array with Jᵀd in each row.
        """
        images = [self.transpose(dual) for dual in duals]
        return np.array(images).reshape(len(duals), self.model.parameter_space.size)

    def hessian(self, dual: Vector, weigh: Operator) -> Operator | None:
        """Return the whole Hessian of a misfit, if the model has second derivatives.

        Args:
            dual: The gradient d of the misfit by F.
            weigh: The Hessian of the misfit by F, as a function of a vector of the data space.

        Returns:
            The function h ↦ Jᵀ·weigh(Jh) + Σ dᵢFᵢ″h, or None. Each call of it costs a tangent and
            an adjoint solve.
        """
        return None

    def is_at_a_kink(self) -> bool:
        """Return whether the model knows that J is only its derivative from one side."""
        return False

    def adjoint(self, residual: Vector) -> Vector:
        """Apply the adjoint in the inner products of the two spaces.

        Args:
            residual: A vector r of the data space.

        Returns:
            J*r, a vector of the parameter space.
        """
        dual = self.model.data_space.gram(residual)
        return self.model.parameter_space.riesz(self.transpose(dual))

    def preconditioner(self, damping: float, metric: Metric) -> Operator | None:
        """Return a preconditioner for the damped normal equations, if the model knows one.

        Args:
            damping: The weight α of the penalty.
            metric: The penalty's matrix R.

        Returns:
            A symmetric approximation of (JᵀGJ + αR)⁻¹, where G is the Gram matrix of the data
            space; or None.
        """
        return None


class ForwardModel(ABC):
    """A forward model is a map F from parameters to data. A subclass defines `linearize`.

    Args:
        parameter_space: The space of the parameter x.
        data_space: The space of F(x).
        initial: The default starting point. By default it is 1 where ``positive``, and else 0.
        positive: Whether F needs positive parameters. A boolean array says so by entry.
        comm: All ranks that take part in evaluating F.

    Attributes:
        copies: Ranks that each hold a whole copy of the model and make the same calls. Work that
            is independent may be shared out among them.
        initial: The default starting point, as a vector.
        positive: Whether each entry of the parameter must be positive.
        compared: If set, relative errors count only the entries where it is true.
        counts: The work done since the model was made.
        derivative_flaw: Why the derivative is wrong, if the model has found that it is.
        needs_short_steps: Whether the linearised model cannot fit the data until x is near the
            answer. A search for the damping then starts high, and lets it fall slowly. It is set
            for complex readings or states: the energy that a body scatters is of the second order
            in its contrast, so only a huge and rough real contrast fits the linearised waves.
        doubt_if_derived: Why a fit is in doubt if the model is inside ``LogData`` or the like,
            which leaves out its ``prepare_fit``.
        notes: What each result should say of how the model was discretised.
        time_sign: The sign s of the time factor exp(s·iωt) of complex readings, if it is known.
    """

    derivative_flaw: str | None = None
    doubt_if_derived: str | None = None
    notes: tuple[str, ...] = ()
    time_sign: int | None = None

    def __init__(
        self,
        parameter_space: Space,
        data_space: Space,
        *,
        initial: VectorLike | None = None,
        positive: VectorLike = False,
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
        self.needs_short_steps = anywhere(data_space.comm, data_space.imaginary_entries().any())

    @abstractmethod
    def linearize(self, parameter: Vector) -> Linearization:
        """Evaluate F, and prepare its derivative. Collective.

        Args:
            parameter: A vector x of the parameter space.

        Returns:
            F(x) as ``value``, with the derivative at x.

        Raises:
            SolveError: The model cannot be solved at x.
        """

    def prepare_fit(self, plan: Plan, fit: TrialFit) -> Plan:
        """Settle from the data how this model is fitted. ``solve`` calls it once. Collective.

        A model may find a better start, or decide which of its values each reading belongs to.

        Args:
            plan: The arguments of ``solve``, as a frozen dataclass.
            fit: A function that runs a trial fit of any plan, and returns its result.

        Returns:
            The plan to follow. By default it is the given one.
        """
        return plan

    def follow(self, branch: Any) -> None:  # noqa: B027 (most models have one solution)
        """Seek the next solution near an earlier one, if the model may have several.

        Args:
            branch: The `Linearization.branch` of a solution of this or a similar model.
        """

    def fineness(self) -> dict[str, float]:
        """Say how fine the model's "mesh" and "time steps" are, if it has any. Collective.

        Returns:
            For each of the two, a number that doubles when that part is made twice as fine.
        """
        return {}

    def finer_models(self) -> Sequence["ForwardModel"]:
        """Make what ``solve`` takes as ``finer`` by default, if the model can. Collective.

        Returns:
            Up to two ever finer models, which put off their work until they are solved.
        """
        return ()

    def doubts_at(self, parameter: Vector) -> tuple[str, ...]:
        """Say why a fit that ends at a parameter may not be trusted. Collective.

        Args:
            parameter: A vector x of the parameter space.

        Returns:
            Sentences without their full stops, as on a mesh that x distorts; usually none.
        """
        return ()

    def relative_error(self, parameter: Vector, truth: Vector) -> float:
        """Measure how far a parameter is from the truth. Collective.

        A model that cannot see some symmetry measures the error up to that symmetry.

        Args:
            parameter: A vector x of the parameter space.
            truth: The true vector x†.

        Returns:
            ‖x − x†‖ / ‖x†‖, in values and not in logarithms. If x† is zero, it is ‖x‖.
        """
        space = self.parameter_space
        values = space.physical(parameter)
        true_values = space.physical(truth)
        if self.compared is not None:
            values = self.compared * values
            true_values = self.compared * true_values
        return space.norm(values - true_values) / (space.norm(true_values) or 1.0)

    def __call__(self, parameter: VectorLike) -> Vector:
        """Evaluate F. Collective.

        Args:
            parameter: A number, an array or a function; or one for each unknown, by name.

        Returns:
            The data, in the shape of the data space; complex if the readings are.
        """
        x = self.parameter_space.vector(parameter, "the parameter")
        return self.data_space.array(self.linearize(x).value)


@contextmanager
def copied_over(model: ForwardModel, comm: MPI.Comm) -> Iterator[None]:
    """Let the model share its work among these ranks for a while."""
    previous = model.copies
    model.copies = comm
    try:
        yield
    finally:
        model.copies = previous
