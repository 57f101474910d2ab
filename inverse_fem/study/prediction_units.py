"""The unit of a prediction, where the readings or the unknowns tell it."""

from inverse_fem.io.settings import Settings
from inverse_fem.report.legend import Legend

_LIKE_THE_STATE = ("", "u", "drawdown")
"""These quantities have the unit of the state."""


def unit_of_prediction(settings: Settings, legend: Legend, name: str) -> str:
    """Return the unit of an entry of ``[predict]``, or "" if it is not known.

    It is that of the sensors that read the same quantity, or of the unknown that is predicted.
    """
    probe = settings.table("predict").value(name)
    if _is_total(probe):
        return ""
    shared_quantity = settings.value("observe.quantity", "")
    stated = probe.get("quantity") if isinstance(probe, dict) else None
    quantity = _plain(stated or shared_quantity)
    if quantity in legend.measures:
        return legend.measures[quantity].unit

    listed = settings.value("sensors", {})
    units = set()
    for index, sensor in enumerate(legend.sensors or [""]):
        reads = legend.quantities[index] if index < len(legend.quantities) else ""
        unit = legend.sensor_units[index] if legend.sensor_units else ""
        is_total = _is_total(listed.get(sensor))
        if _plain(reads or shared_quantity) == quantity and not is_total:
            units.add(unit or legend.units.get("value", ""))
    units.discard("")
    return units.pop() if len(units) == 1 else ""


def _is_total(probe: object) -> bool:
    return isinstance(probe, dict) and bool(probe.get("total"))


def _plain(quantity: object) -> str:
    """Return a formula without blanks, and "u" for all that has the unit of the state."""
    text = "".join(str(quantity).split())
    return "u" if text in _LIKE_THE_STATE else text
