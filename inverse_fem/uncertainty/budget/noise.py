"""What the noise of the readings adds to the budget."""

from collections.abc import Sequence

from inverse_fem.methods.driver import Outcome
from inverse_fem.uncertainty.budget.contribution import Contribution


def noise_contributions(
    outcome: Outcome, model_errors: Sequence[Contribution]
) -> list[Contribution]:
    """Return the lines of the noise, and of the prior if there is one. Collective."""
    response = outcome.response
    assert response is not None
    covariance = response.covariance - response.from_prior
    lines = [Contribution(name="noise", covariance=covariance, freedom=response.freedom)]
    if not isinstance(response.from_prior, float):
        lines.append(Contribution(name="prior", covariance=response.from_prior))
    return lines
