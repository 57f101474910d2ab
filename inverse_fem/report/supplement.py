"""What a further analysis of a result, such as its posterior, adds to a run's outputs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from inverse_fem.core.spaces import Vector
from inverse_fem.report.charts import Chart
from inverse_fem.report.page import Page


@dataclass(frozen=True)
class Supplement:
    """A supplement is complete on every rank, so using it needs no communication.

    Attributes:
        summary: Further entries of ``result.json``, or better ones.
        lines: What the terminal shows.
        warnings: Further ``doubts`` of the result, each a sentence without its full stop.
        fields: Further vectors of the parameter space for ParaView, by the prefix of their names.
        pictures: Charts to save, by file name.
        add_section: Adds a section to the page. It gets the PNG bytes of ``pictures``.
    """

    summary: Mapping[str, Any] = field(default_factory=dict)
    lines: Sequence[str] = ()
    warnings: Sequence[str] = ()
    fields: Mapping[str, Vector] = field(default_factory=dict)
    pictures: Mapping[str, Chart] = field(default_factory=dict)
    add_section: Callable[[Page, Mapping[str, bytes]], None] = field(default=lambda *_: None)
