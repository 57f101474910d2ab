"""The tables that say what is sought, and what is known of it beforehand."""

from typing import Annotated, Any

from inverse_fem.io.schema import (
    Boolean,
    File,
    Integer,
    Number,
    Numbers,
    Table,
    Text,
    expecting,
    key,
    one_of,
    table_or,
)
from inverse_fem.study.schema.types import Region, Term

_PRIORS = ("l2", "h1", "tv", "matern", "seminorm", "differences", "gaussian", "lognormal")
_SAMPLERS = ("auto", "adaptive", "pcn", "hamiltonian")


class Prior(Table):
    """What is believed of an unknown before the readings."""

    mean: Term = key("The mean of a Gaussian or a Matérn prior.")
    median: Term = key("The median of a log-normal prior.")
    deviation: Term = key(
        "The standard deviation, of the logarithm if the prior is log-normal. "
        "A Matérn prior has 1 by default."
    )
    length: Numbers = key("The correlation length of a field: one, or one for each axis.")
    angle: Number = key("The turn of those axes, in degrees from x towards y.", 0.0)
    level: Boolean = key("Whether the deviation holds up to the boundary; true with `[unknowns]`.")


class Unknown(Table):
    """One named unknown."""

    over: Annotated[str, one_of(["regions", "cells", "boundary", "t", "u"])] = key(
        "What the unknown varies over. Without it, the unknown is a number."
    )
    start: Term = key("The first guess; by region or by knot where that applies.")
    lower: Term = key("The lower bound.")
    upper: Term = key("The upper bound.")
    truth: Term = key("The true value, to simulate data and to report errors.")
    log: Boolean = key("Whether it is found by its logarithm.", False)
    complex: Boolean = key(
        "Whether it is complex. Its values may then be tables of `real` and `imag`.", False
    )
    positive: Boolean = key(
        "Whether it is kept positive; true for one that alone is a conductivity, capacity, "
        "modulus or thickness."
    )
    unit: Text = key(
        "What to call its unit; this converts nothing. A `start` with a unit decides what is shown."
    )
    prior: Prior = key("Its prior, such as `{ mean = 2, deviation = 0.5 }`.")
    regions: Annotated[list[Any], expecting("a list of names or numbers")] = key(
        "The regions that each have a value; by default all."
    )
    degree: Integer = key("The degree of a field.", 1)
    region: Region = key("The region to which a field is limited.")
    cells: Numbers = key("The cells along each axis of a coarser mesh for a field.")
    file: File = key("The file of a coarser mesh for a field.")
    knots: Numbers = key("The knots of a history or of a function of the state: a count or a list.")
    range: Numbers = key("The first and last of counted knots. A history spans the whole time.")


UnknownOrStart = Annotated[Unknown | Term, table_or(Unknown, Term)]


class Parameter(Table):
    """Values of the whole parameter."""

    initial: Term = key("The first guess.")
    lower: Term = key("The lower bound.")
    upper: Term = key("The upper bound.")
    truth: Term = key("The true value, to simulate data and to report errors.")
    error_region: Term = key('A condition, such as `"x > 0.1"`, for where errors are measured.')


class Uncertainty(Prior):
    """What is asked of the posterior."""

    prior: Annotated[str, one_of(_PRIORS)] = key(
        "The prior of unknowns that have none of their own.", "matern"
    )
    weight: Number = key("The weight of a prior that is a penalty, such as `h1`.")
    order: Integer = key("The order of `seminorm` or `differences`.")
    smoothing: Number = key("The smoothing of `tv`.")
    max_rank: Integer = key("The most directions of the Laplace approximation.", 300)
    draws: Integer = key("The number of draws. With it, the posterior is sampled.")
    chains: Integer = key("The number of chains.")
    warmup: Integer = key("The number of steps in which the sampler adapts.")
    sampler: Annotated[str, one_of(_SAMPLERS)] = key("The sampler.", "auto")
    leaps: Integer = key("The leapfrog steps in a Hamiltonian proposal.")
    seed: Integer = key("The seed of the sampler.")
    candidates: Term = key("Places for further sensors: a list of points, or a grid's count.")
    choose: Integer = key("How many of the candidates to choose.", 1)
