"""Running shipped problems under many settings, with each model built once."""

from dataclasses import dataclass, field, replace
from typing import Any

import inverse_fem as ifem
from inverse_fem.methods.stopping import StoppingRule
from inverse_fem.study.load import Problem
from inverse_fem.study.methods import read_method, read_stop
from inverse_fem.study.overrides import read_problem_file
from inverse_fem.study.schema.problem import problem_settings


@dataclass
class Study:
    """One paper's runs. ``shown`` holds those for its figure."""

    seed: int
    quick: bool
    shown: dict[str, ifem.Result] = field(default_factory=dict)

    def exact(self, name: str, overrides: dict[str, Any] | None = None) -> Problem:
        """A shipped problem with data free of noise."""
        return ifem.load_problem(
            name, {"noise.level": 0, "noise.seed": self.seed, **(overrides or {})}
        )

    def run(
        self,
        exact: Problem,
        *,
        level: float | None = None,
        norm: float | None = None,
        stop: StoppingRule | None = None,
        **method: Any,
    ) -> ifem.Result:
        """Add noise, and solve with these changes to the problem's ``[method]``."""
        changes = {f"method.{key}": value for key, value in method.items()}
        settings = problem_settings(read_problem_file(exact.name, changes)[1])
        distribution = settings.table("noise").text("distribution", "normal")
        data, delta = ifem.add_noise(
            exact.model,
            exact.data,
            relative=level,
            norm=norm,
            seed=self.seed,
            distribution=distribution,
        )
        chosen = read_method(settings.table("method"))[1]
        stop = stop or read_stop(settings.table("stop"), chosen, delta)
        return replace(exact, data=data, noise_level=delta, method=chosen, stop=stop).solve()


def steps(result: ifem.Result) -> int | str:
    """The stopping index, or how far a run got that did not stop."""
    return result.iterations if result.converged else f"no stop in {len(result.history) - 1:,}"


def model_error(exact: Problem) -> float:
    """The relative misfit of the truth to the data that was made without this model."""
    norm = exact.model.data_space.norm
    return norm(exact.model(exact.truth).ravel() - exact.data) / norm(exact.data)
