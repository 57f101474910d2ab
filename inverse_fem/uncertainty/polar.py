"""A fit whose noise is stated for amplitudes and phases takes that noise about a first fit.

About the measured values it would favour the readings that came out low, by several deviations of
a well-determined number.
"""

from dataclasses import replace

from inverse_fem.core.interruption import stop_if_asked
from inverse_fem.methods.starts import Starts, fit_from
from inverse_fem.methods.task import Task
from inverse_fem.noise.model import NoiseModel, as_noise_model
from inverse_fem.noise.polar import PolarNoise


def about_a_first_fit(task: Task, starts: Starts | None) -> Task:
    """Return the task with unbiased data, and its polar noise about fitted values. Collective."""
    noise = as_noise_model(task.noise_std)
    sources = {} if noise is None else dict(noise.sources)
    polar = {name: source for name, source in sources.items() if isinstance(source, PolarNoise)}
    if not polar:
        return task

    space = task.model.data_space
    data = space.vector(task.data, "the data")
    for source in polar.values():
        data = data / source.shrinkage(space)
    first = fit_from(replace(task, data=data, callback=None, resume=None), starts).result
    stop_if_asked()  # A checkpoint under the noise of half a fit could not be resumed.
    if first.converged:
        sources |= {name: replace(source, readings=first.fitted) for name, source in polar.items()}
    return replace(task, data=data, noise_std=NoiseModel(sources))
