"""The numbers that the inversion of a survey rests on."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """These settings serve all surveys; ``benchmarks/ert/quality.py`` measures what they give.

    The trials below were on simulated layers, blocks and a fault, under Wenner and dipole-dipole
    lines with misplaced electrodes and noise of 0.5% or 3%. A number without a trial is a custom.

    Attributes:
        vertical: The factor on the vertical slope of ln ρ in the penalty. In the trials, 0.7 and
            0.5 were within 2% of the error that 1 gives.
        freedom: The degrees of freedom of Student's t, which the errors are taken to follow.
        least_error: The relative error that the fit allows for at least, as surveyors usually do.
            Ground that is not 2D leaves errors which all readings agree on, so neither residuals
            nor held-out readings show them. With 0.5%, a measured hillslope was fitted to 0.14%
            by an image of 26 to 13,600 Ω m, for 160 to 2,300; the trials gain only 5% by it.
        least_error_of_change: The same for a later date, in which most such errors cancel.
        model_error: This is added in quadrature to stated errors, so that no reading outweighs
            the others by a tiny one.
        tolerance: The fit ends when its next step is below this share of the image's error.
        blocky_tolerance: The same for a blocky image, whose edges sharpen by many small steps.
        unpaired: In a series, a reading that the first date lacks has this many times the error
            of a pair. It is the ratio of the two least errors.
        uniform_stiffness: A slope costs this many times more in a region that is to be uniform.
        outlier: A reading beyond this many deviations is called an outlier. Its weight is then
            below a tenth.
        chargeability_share: The least error of an apparent chargeability is this share of it, plus
            ``chargeability_floor``. The fit finds whether it is more.
        chargeability_floor: The least error of a small one, as a share of their median size.
    """

    vertical: float = 1.0
    freedom: float = 4.0
    least_error: float = 0.03
    least_error_of_change: float = 0.01
    model_error: float = 0.01
    tolerance: float = 0.5
    blocky_tolerance: float = 0.12
    unpaired: float = 3.0
    uniform_stiffness: float = 1e5
    outlier: float = 6.0
    chargeability_share: float = 0.03
    chargeability_floor: float = 0.05
