"""The tuned numbers of the calibration, the errors and the free image.

Each class says what its numbers were tuned on, where that is on record. A length is in radii of
the body. Rₑₑ is an electrode's own resistance: the mean of the diagonal of the resistance matrix.
The numbers of the search for inclusions are in ``inclusions/settings.py``.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class CalibrationSettings:
    """These are the standard deviations that the calibration expects, and its thresholds.

    The instrument's model was worked out on the four measured training targets of KTC2023.
    """

    gain: float = 0.01
    """The deviation of each electrode's gain."""
    amplitude: float = 0.03
    """The relative deviation of each current source."""
    series: float = 0.04
    """The deviation of a resistance in series with an electrode or with the sink, in Rₑₑ."""
    common_stray: float = 0.005
    """The deviation of a conductance to the ground that all electrodes share, in 1/Rₑₑ."""
    stray: float = 0.003
    """The deviation of each electrode's further conductance to the ground, in 1/Rₑₑ."""
    offset: float = 0.1
    """The deviation of an offset common to all readings, as a share of their root mean square."""
    misplacement: float = 0.1
    """Misplaced electrodes act like white noise on log σ of this size just under them."""
    misplacement_modes: int = 3
    """So many of the strongest modes of that white noise are fitted, for each electrode."""
    least_misfit: float = 0.005
    """No reading is expected to be fitted better than this share of its scale."""
    misfit_margin: float = 1.3
    """The expected misfit is this many times what the fit leaves."""
    misfit_updates: int = 3
    """The expected misfit and the fit are brought into agreement in so many rounds."""
    wave_price: float = 10.0
    """A vertical wave must gain this much in −2 log posterior."""
    least_wave: float = 0.1
    """A wave of less weight than this is left out, since it doubles the cost of every solve."""
    grounded_misfit: float = 0.9
    """A grounded sink must leave less than this share of what the usual, floating one does."""
    same_misfit: float = 0.1
    """The instrument is fitted again if the expected misfit has changed by this share."""
    most_fits: int = 3
    """The instrument is fitted at most so many times."""
    small_step: float = 0.05
    """A fit ends when a step changes the unknowns by less than this share."""
    most_steps: int = 5
    """A fit takes at most so many steps."""
    nominal_contact: float = 0.01
    """The product σz that is assumed before any is fitted."""
    largest_ratio: float = 10.0
    """A frame that is further from the reference than this factor has other units or currents."""
    least_gain: float = 0.02
    """No reading's own gain is taken to be less than this share of the usual one."""
    small_reading: float = 0.1
    """A modelled reading below this share of the median one is too small to show its gain."""
    tank_misfit: float = 0.1
    """A body is a tank if the calibration leaves less than this share of its reference."""


@dataclass(frozen=True)
class Proportional:
    """These are the two deviations of an error that grows with the signal.

    Attributes:
        drift: The one that multiplies the whole signal, since the instrument drifts.
        of_change: The one that multiplies the signal's change from the reference, since the
            calibration is imperfect.
    """

    drift: float
    of_change: float


@dataclass(frozen=True)
class Errors:
    """These are the usual standard deviations of a frame's errors. They have no units.

    The sizes were worked out on the four measured training targets of KTC2023.
    """

    floor: float = 3e-4
    """The least random noise, as a share of the readings' root mean square."""
    reading: Proportional = Proportional(drift=2e-4, of_change=2e-3)
    """The relative error of each reading on its own."""
    current: Proportional = Proportional(drift=5e-4, of_change=5e-3)
    """The relative error of each injection's amplitude."""
    gain: Proportional = Proportional(drift=2e-4, of_change=2e-3)
    """The error of each electrode's gain."""
    stray: Proportional = Proportional(drift=5e-5, of_change=1e-3)
    """The error of each electrode's conductance to the ground, in 1/Rₑₑ."""
    contact: float = 1.5e-3
    """A resistance in series with an electrode, in Rₑₑ, which is new in each injection."""
    offset: float = 5e-4
    """An offset of each electrode, and one of all readings, over their root mean square."""
    rough: float = 1e-3
    """White noise on log σ everywhere."""
    skin: float = 5e-3
    """White noise on log σ just under the electrodes."""
    smooth: float = 3e-3
    """A slow variation of log σ."""
    level: float = 2e-3
    """The error of each vertical wave's weight, which moves with the water's level."""
    least: float = 1.0
    """No error is taken to fall below this share of its usual size."""
    leeway: float = 4.0
    """Errors are taken to be this many times smaller than they are fitted.

    That does less harm than ignoring their directions does.
    """


@dataclass(frozen=True)
class WhiteningSettings:
    """These numbers govern how the errors of a frame are sized, and how the frame is compressed.

    They belong to the error model, which was worked out on KTC2023's four training targets.
    """

    most_readings: int = 400
    """The errors are sized on whole injections with about so many readings, to save time."""
    spread: float = 1.5
    """The deviation of the logarithm of an error's size. Instruments differ by decades."""
    most_reading_of_change: float = 5.0
    """The readings' errors that scale with the change may grow by at most this factor.

    If they could grow freely, they would explain the change away.
    """
    most_current_of_change: float = 4.0
    """The currents' errors that scale with the change may grow by at most this factor."""
    image: float = 0.05
    """White noise on log σ of about this size stands for the image while the errors are sized."""
    image_spread: float = 3.0
    """The deviation of the logarithm of that size."""
    first_damping: float = 30.0
    """The first estimate of the image leaves out what is weaker than this many times the noise."""
    least_freedom: int = 10
    """The random noise is estimated only from at least so many redundant readings."""
    gain_threshold: float = 3.0
    """A reading shows its own gain if it is this many times the calibration's median residual."""
    most_modes: int = 160
    """A frame shrinks to at most so many numbers. Further ones are too faint to change an image."""
    faintest: float = 1e-3
    """The least squared signal-to-noise ratio of such a number, for unit white noise on log σ."""


@dataclass(frozen=True)
class FreeImageSettings:
    """These numbers govern the free image, and the labels of any image that has no sharp edges.

    What they were tuned on is not on record. A contrast is (σ − 1)/(σ + 1), with σ relative to the
    background.
    """

    weight: float = 30.0
    """The final weight of the penalty, against data with unit noise."""
    continuation_steps: int = 2
    """The weight falls to that value in so many steps."""
    most_steps: int = 30
    """The fit takes at most so many steps."""
    small_step: float = 0.1
    """The fit ends when a step changes the image by less than this share."""
    small_gradient: float = 1e-6
    """The fit also ends when the gradient is below this."""
    least_contrast: float = 0.05
    """A weaker contrast is not labelled in a tank."""
    label_share: float = 1 / 2
    """A place is labelled if it passes this share of the extreme of its own sign."""
    label_share_of_any: float = 1 / 3
    """A labelled place must also pass this share of the extreme of either sign."""
    speck_area: float = 1 / 20
    """A patch with no more than this share of the largest one's area is not labelled."""
    least_peak_in_3d: float = 0.02
    """In 3D, a sign gives a finding only if its extreme of log σ passes this."""
    peak_share_in_3d: float = 0.4
    """In 3D, a finding must also pass this share of the extreme of either sign."""
    blur_reach: float = 2.0
    """A patch's blur reaches this many of its radii from its centre."""


@dataclass(frozen=True)
class LinearSettings:
    """These numbers govern linearised images. What they were tuned on is not on record."""

    length: float = 0.2
    """The length of the H¹ penalty."""
    least_damping: float = 1.0
    """The damping is at least this, against data with unit noise."""
    faintest: float = 1e-4
    """A mode that the damping cuts to less than this share adds nothing that can be seen."""


@dataclass(frozen=True)
class VerdictSettings:
    """These numbers say when a model or an image is to be doubted.

    What each one was tuned on is not on record. An excess is the size of a residual over that of
    the expected errors.
    """

    poor_model: float = 0.02
    """A model is poor if it misses more than this share of the reference, unlike a good tank's."""
    few_data: int = 120
    """A model is also distrusted with only so many numbers, which is all that 16 electrodes give.

    A few inclusions' shapes can fit most errors of so few numbers.
    """
    inclusions_excess: float = 4.0
    """Inclusions may leave this many times the excess that the free image does."""
    image_excess: float = 10.0
    """No image may leave a larger excess than this."""
    absolute_excess: float = 1.5
    """Without a reference, a complete image seldom leaves a larger excess than this."""
    large_change: float = 0.03
    """A change needs an object as its cause if it is this share of the reference."""
    beyond_noise: float = 5.0
    """Such a change must also be this many times the random noise."""


CALIBRATION = CalibrationSettings()
WHITENING = WhiteningSettings()
FREE_IMAGE = FreeImageSettings()
LINEAR = LinearSettings()
VERDICT = VerdictSettings()

WITH_REFERENCE = Errors()
"""These errors are usual in the change from a measured reference."""

LINEARIZED = Errors(floor=2e-2, reading=Proportional(drift=2e-2, of_change=0.0), skin=2e-2)
"""These errors suit a linearised model, which is itself the largest error."""

WITHOUT_REFERENCE = Errors(
    floor=5e-4,
    reading=Proportional(drift=3e-3, of_change=3e-3),
    current=Proportional(drift=2e-2, of_change=0.0),
    gain=Proportional(drift=1e-2, of_change=0.0),
    stray=Proportional(drift=3e-3, of_change=0.0),
    contact=3e-2,
    offset=2e-3,
    rough=3e-3,
    skin=5e-2,
    smooth=1e-2,
    level=2e-2,
    least=0.03,
    leeway=1.0,
)
"""These errors hold all of an instrument's flaws, since no reference has calibrated it.

The settings for such frames were chosen on simulated tanks (``benchmarks.eit_tanks``), with other
seeds than the benchmark's.
"""
