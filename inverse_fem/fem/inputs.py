"""The functions, constants and numbers that a model's equations read, and checks on them."""

import zlib
from collections.abc import Callable, Hashable, Sequence

import numpy as np
import ufl
from mpi4py import MPI
from ufl.algorithms.analysis import extract_type

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.equation import Equation
from inverse_fem.fem.forms import Input, inputs_of, values_of


class ExperimentInputs:
    """Refuses an experiment whose set-up changes the values that an earlier one relies on."""

    def __init__(self, comm: MPI.Comm, experiment_count: int) -> None:
        self._comm = comm
        self._has_several = experiment_count > 1
        self._noted: dict[int, tuple[Input, Vector]] = {}

    def check_and_add(self, inputs: Sequence[Input]) -> None:
        """Check the earlier experiments' inputs, and note those of a new one. Collective."""
        if not self._has_several:
            return
        are_unchanged = all(
            np.array_equal(values_of(item), noted_values, equal_nan=True)
            for item, noted_values in self._noted.values()
        )
        if anywhere(self._comm, not are_unchanged):
            raise InputError(
                "one experiment changes a Constant or a Function that another has in its form, "
                "conditions, start or observations; make a new one for each experiment"
            )
        for item in inputs:
            if id(item) not in self._noted:
                self._noted[id(item)] = (item, values_of(item).copy())


def inputs_of_equation(equation: Equation) -> list[Input]:
    """List the functions and constants in an equation's form and conditions."""
    inputs = inputs_of(equation.form)
    for condition in equation.moving:
        inputs += inputs_of(condition.values.expression)
    return inputs + [condition.g for condition in equation.bcs]


def numbers_in(equation: Equation, is_internal: Callable[[Input], bool]) -> set[Hashable]:
    """Return an equation's literal numbers, and a checksum of each input that is not internal."""
    numbers: set[Hashable] = set()
    boundary_values = [condition.values.expression for condition in equation.moving]
    for formula in (equation.form, *boundary_values):
        numbers.update(map(float, extract_type(formula, ufl.classes.ScalarValue)))
    for item in inputs_of_equation(equation):
        if not is_internal(item):
            numbers.add(("input", zlib.crc32(values_of(item))))
    return numbers
