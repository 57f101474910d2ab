"""Which date each time on a problem's axis stands for."""

from dataclasses import dataclass

from inverse_fem.core.spaces import Vector


@dataclass(frozen=True)
class Calendar:
    """A calendar turns a problem's times into what the logger's clock showed.

    Attributes:
        origin: The clock's reading at time zero, in seconds since the start of 1970.
        unit: The problem's unit of time, in seconds.
        zone: The clock's offset at the start, such as "UTC+02:00"; empty if it is not known. It
            is kept throughout, so that the dates do not jump when summer time ends.
    """

    origin: float
    unit: float
    zone: str = ""

    def seconds(self, times: Vector) -> Vector:
        """Return the clock's readings at these times, in seconds since the start of 1970."""
        return self.origin + self.unit * times
