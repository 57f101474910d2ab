"""The unit that an unknown is stored in, and the unit of its start, in which it is shown."""

import numpy as np
import pytest

from inverse_fem.core.errors import ModelErrorWarning
from inverse_fem.core.measure import Measure
from inverse_fem.core.spaces import ArraySpace
from inverse_fem.report.legend import Legend
from inverse_fem.report.unknowns import unknowns_chart
from inverse_fem.study.unknown_units import measures_of_unknowns

METRES = 'units = { length = "m", time = "s", temperature = "K" }|'
MEGAPASCALS = 'units = { length = "mm", force = "N", temperature = "degC" }|'


@pytest.mark.parametrize(
    ("keys", "unit", "shown", "two", "difference_of_two"),
    [
        (METRES + 'unknowns.a = "50 mm"', "m", "mm", 2000, 2000),
        (METRES + 'unknowns.a = "50mm"', "m", "mm", 2000, 2000),
        (METRES + 'unknowns.a.start = "60 m/d"', "m/s", "m/d", 172800, 172800),
        (METRES + 'unknowns.a.start = { clay = "1 cm", sand = 3 }', "m", "cm", 200, 200),
        (METRES + 'unknowns.a = {}|constants.a = "3 km"', "m", "km", 0.002, 0.002),
        (METRES + 'parameter.initial = { a = "3 min" }', "s", "min", 1 / 30, 1 / 30),
        (METRES + 'unknowns.a = "20 °C"', "K", "°C", -271.15, 2),
        (MEGAPASCALS + 'unknowns.a = "70 degF"', "degC", "degF", 35.6, 3.6),
        (METRES + 'unknowns.a = "30 %"', "1", "%", 200, 200),
        (METRES + 'unknowns.a = { start = 1, upper = "5 mm" }', "m", "m", 2, 2),
        (METRES + "unknowns.a = 3", "", "", 2, 2),
        ('unknowns.a = { start = 1, unit = "apples" }', "apples", "apples", 2, 2),
        (MEGAPASCALS + 'unknowns.a = { start = "1 GPa", unit = "MPa" }', "MPa", "GPa", 2e-3, 2e-3),
        (METRES + 'unknowns.a = { start = "1 GPa", unit = "MPa" }', "Pa", "GPa", 2e-9, 2e-9),
    ],
)
def test_an_unknown_is_shown_in_the_unit_of_its_start(
    settings_of, keys, unit, shown, two, difference_of_two
):
    measure = measures_of_unknowns(settings_of({}, keys + '|model.kind = "heat"'), ["a"])["a"]
    assert (measure.unit, measure.shown) == (unit, shown)
    assert measure.value(2) == pytest.approx(two, rel=1e-10)
    assert measure.difference(2) == pytest.approx(difference_of_two, rel=1e-10)
    assert measure.has_true_zero == (shown not in ("°C", "degF"))


@pytest.mark.parametrize(("are_deviations", "drawn"), [(False, [80.33, 98.33]), (True, [540, 558])])
def test_a_chart_converts_values_and_deviations_differently(are_deviations, drawn):
    legend = Legend(measures={"parameter": Measure("K", "degF", 1.8, -459.67)})
    vectors = {"found": np.array([300.0, 310.0])}
    ((panel,),) = unknowns_chart(ArraySpace(2), vectors, legend, are_deviations=are_deviations)
    assert "degF" in panel.title
    assert panel.marks[0].y == pytest.approx(drawn)


LEVEL = """
import numpy as np
import inverse_fem as ifem

def build():
    return ifem.ArrayModel(
        lambda x: x.repeat(40), lambda x, h: h.repeat(40), lambda x, d: [d.sum()], 1, 40
    )
"""


def test_a_warning_gives_values_in_the_unit_of_the_table(problem):
    keys = 'units.length = "m"|model.file = "level.py"|parameter = { initial = "9 mm", truth = 1 }'
    loaded = problem(keys, {"level.py": LEVEL})
    data = np.repeat([0.05, 0.06], 20) + 1e-5 * (-1.0) ** np.arange(40)
    with pytest.warns(ModelErrorWarning, match=r"parameter = 50.0 mm, and the second half 60.0 mm"):
        result = loaded.solve(data=data, noise_level=None)
    assert result.estimates.values == pytest.approx([0.055])
    assert result.estimates.in_words({"parameter": 0.2}) == "parameter = 200 mm"
