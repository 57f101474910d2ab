"""What the analyses after a fit would refuse, found before the fit."""

from contextlib import suppress

from inverse_fem.study.load import Problem
from inverse_fem.study.refinements import RefinementIgnoredError
from inverse_fem.study.setup import blaming
from inverse_fem.study.uncertainty import Uncertainty
from inverse_fem.uncertainty.design import candidates_of
from inverse_fem.uncertainty.forecast import reader
from inverse_fem.uncertainty.sampling import choose_sampler


def require_possible_analyses(problem: Problem) -> None:
    """Refuse a posterior or a mesh check that is past a limit, or cannot be made. Collective."""
    if problem.uncertainty is not None:
        _require_possible_posterior(problem, problem.uncertainty)
    if problem.check is not None:
        with suppress(RefinementIgnoredError):  # The report says that it could not be checked.
            problem.refinements.prepare(problem.check)


def _require_possible_posterior(problem: Problem, request: Uncertainty) -> None:
    model = problem.model
    settings = problem.setup.settings
    if request.sampling:
        has_prior = request.prior is not None
        with blaming(settings.table("uncertainty")):
            choose_sampler(request.sampling["sampler"], model.parameter_space, has_prior)
    for observation in request.predictions.values():
        with blaming(settings.table("predict")):
            reader(model, observation, {})
    if request.candidates is not None:
        from inverse_fem.fem.observations import PointSensors

        with blaming(settings.table("uncertainty")):
            candidates_of(reader(model, PointSensors(request.candidates), {}), request.choose)
