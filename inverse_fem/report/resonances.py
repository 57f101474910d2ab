"""The pairing of resonances, in ``fitted.csv``, ``fit.png`` and the page."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.pairing import Pairing, frequency_in_words, shown_unit
from inverse_fem.report.charts import (
    GREY,
    PALETTE,
    RED,
    Axis,
    Chart,
    Level,
    Mark,
    Panel,
    Series,
    with_unit,
)
from inverse_fem.report.fit import Fit
from inverse_fem.report.page import Page

CAPTION = (
    "Each reading beside its mode, and its misfit. Dashed lines mark the modes that have no "
    "reading, and crosses the readings that have no mode."
)

_MISSING = PALETTE[1]
"""Missing modes have this colour."""


def with_missing_modes(columns: dict[str, NDArray[Any]], pairing: Pairing) -> dict[str, Any]:
    """Return the columns of ``fitted.csv`` with a row for each missing mode, in their order."""
    count = len(pairing.missing)
    is_stray = np.isin(columns["measured"], pairing.strays) & ~columns["used"]
    columns = columns | {"stray": is_stray, "missing": np.zeros(len(is_stray), dtype=bool)}
    added = {
        "mode": np.array(list(pairing.missing)),
        "fitted": np.array(list(pairing.missing.values())),
        "used": np.zeros(count, dtype=bool),
        "stray": np.zeros(count, dtype=bool),
        "missing": np.ones(count, dtype=bool),
    }
    joined = {
        name: np.concatenate([column, added.get(name, np.full(count, np.nan))])
        for name, column in columns.items()
    }
    order = np.argsort(joined["mode"], kind="stable")
    return {name: column[order] for name, column in joined.items()}


def resonance_chart(fit: Fit, pairing: Pairing) -> Chart:
    """Return a panel of the frequencies by mode, and one of their relative misfits."""
    modes = fit.labels["mode"]
    used = fit.is_used
    size, unit = shown_unit(fit.measured.max(), fit.legend.units.get("value", ""))
    shares = 100 * fit.residuals / fit.measured
    frequencies: list[Mark] = [
        Series(modes[used], fit.measured[used] / size, "rings", PALETTE[0], "measured"),
        Series(modes[used], fit.fitted[used] / size, "dots", GREY, "fitted"),
    ]
    misfits: list[Mark] = [Level(0.0), Series(modes[used], shares[used], "dots", PALETTE[0])]

    # A stray may lie far from any mode, so it is drawn at the edge of the others' misfits.
    reach = 1.2 * np.abs(shares[used]).max()
    if pairing.missing:
        gaps = np.array(list(pairing.missing), dtype=float)
        computed = np.array(list(pairing.missing.values())) / size
        frequencies.append(Series(gaps, computed, "rings", _MISSING, "missing from the data"))
        heights = np.tile([-reach, reach, np.nan], len(gaps))
        misfits.append(Series(np.repeat(gaps, 3), heights, "dashed", _MISSING))
    if not used.all():
        measured = fit.measured[~used] / size
        frequencies.append(Series(modes[~used], measured, "crosses", RED, "left out"))
        misfits.append(Series(modes[~used], np.clip(shares[~used], -reach, reach), "crosses", RED))

    along = Axis("mode", whole=True)
    title = f"rms misfit {100 * pairing.relative_misfit:.3g}%"
    return [
        [Panel("", along, Axis(with_unit("frequency", unit)), frequencies)],
        [Panel(title, along, Axis("measured − fitted (%)"), misfits, height=190)],
    ]


def add_pairing(page: Page, pairing: Pairing, unit: str) -> None:
    """Add the rms misfit, and the table of the missing modes."""
    misfit = frequency_in_words(pairing.misfit, unit)
    page.facts({"rms misfit": f"{misfit}, or {100 * pairing.relative_misfit:.3g}%"})
    rows = [
        (mode, frequency_in_words(frequency, unit), "yes" if mode in pairing.marked else "no")
        for mode, frequency in pairing.missing.items()
    ]
    page.table(["Missing mode", "Near", "Marked in the data"], rows)
