"""The numbers that the inversion of a survey rests on."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """These settings serve all surveys; ``benchmarks/ert/quality.py`` measures what they give.

    Attributes:
        vertical: The factor on the vertical slope of ln ρ in the penalty.
        caution: The factor on the weight of the penalty that the evidence asks for.
        freedom: The degrees of freedom of Student's t, which the errors are taken to follow.
        model_error: The relative error that a section leaves in exact readings.
        assumed_error: The relative error of readings without one. Only reports depend on it.
        least_error: The fit takes the relative error for at least this.
        tolerance: The fit ends when its next step is below this share of the image's error.
        unpaired: In a series, a reading that the first date lacks has this many times the error
            of a pair, in which the error of the electrodes' positions cancels.
        uniform_stiffness: A slope costs this many times more in a region that is to be uniform.
        outlier: A reading beyond this many deviations is called an outlier. Its weight is then
            below a tenth.
        chargeability_share: The error of an apparent chargeability is this share of it, plus
            ``chargeability_error``. The fit finds a common factor on both.
        chargeability_error: The error of a small apparent chargeability, in mV/V.
        least_chargeability_factor: That common factor is at least this.
    """

    vertical: float = 1.0
    caution: float = 1.0
    freedom: float = 4.0
    model_error: float = 0.01
    assumed_error: float = 0.03
    least_error: float = 0.005
    tolerance: float = 0.3
    unpaired: float = 3.0
    uniform_stiffness: float = 1e5
    outlier: float = 6.0
    chargeability_share: float = 0.03
    chargeability_error: float = 1.0
    least_chargeability_factor: float = 0.1
