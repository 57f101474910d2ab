"""The tuned numbers of a chest's images and breaths.

Each class says what its numbers were tuned on, where that is on record.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class DifferenceSettings:
    """These numbers govern difference images. A length is in radii of the body.

    ``depth_power`` and ``blur`` were chosen on ``benchmarks.eit_greit`` and on the pictures of real
    chests. What the others were tuned on is not on record.
    """

    depth_power: float = 0.3
    """The prior's deviation is the sensitivity to this power, inverted, so that depth shows."""
    blur: float = 0.155
    """The deviation of the Gaussian blur."""
    blur_reach: float = 3.0
    """The blur is cut off at this many of its deviations."""
    contact: float = 0.01
    """The product σz that is assumed for the contacts."""
    skin: float = 0.08
    """Changes this close to an electrode stand in for its movement."""
    movement: float = 0.1
    """The usual error from moving electrodes, as a share of the change."""
    noise: float = 0.03
    """The usual size of each of the three kinds of independent noise, as a share of the change."""
    spread: float = 2.0
    """The deviation of the logarithm of an error's size."""
    examples: int = 200
    """The errors are learnt from so many frames, spread over the recording."""
    typical: float = 0.9
    """The frame at this quantile of their sizes stands for all: a deep breath, but no mishap."""
    bad: float = 5.0
    """A reading is bad if the others predict it this many times worse than is usual."""
    needed: float = 20.0
    """An image must gain this much in −2 log evidence for any patch to be labelled."""
    faint: float = 0.2
    """A patch that is weaker than this share of the typical change's peak is not labelled."""
    unexplained: float = 0.8
    """An image fails if it leaves this share of a large change."""
    large_change: float = 0.02
    """A change is large if it is this share of the reference."""


@dataclass(frozen=True)
class RhythmSettings:
    """These numbers tell the rhythm of the breaths from the heart, the noise and the level.

    The design was guided by four measured chests: the Goe-MF II newborn, the Swisstom adult, and
    the Dräger and Montreal recordings. Fast ventilation and changes of level were only simulated.
    """

    slowest_heart: float = 45.0
    """The slowest heart, in beats a minute."""
    fastest_heart: float = 240.0
    """The fastest heart, in beats a minute."""
    depth_power: float = 0.75
    """A set of swings scores its number times its least depth to this power."""
    like_depth: float = 0.7
    """A swing belongs to a rhythm if it has this share of the rhythm's depth."""
    segment: int = 32
    """The noise is measured on spectra of so many frames, so that a step spoils only a few."""
    short_curve: float = 100.0
    """The noise may swing further by this many deviations, divided by the number of frames."""
    first_blur: float = 0.7
    """The least smoothing that is tried, in frames. Each further one is twice as strong."""
    most_blur: float = 1 / 8
    """No smoothing is tried beyond this share of the curve's length."""
    most_blur_of_period: float = 1 / 4
    """The trials also end once the smoothing has passed this share of the best rhythm's period."""
    least_gain: float = 0.5
    """Smoothing is taken to have kept at least this share of a rhythm's depth."""
    period_in_widths: float = 3.0
    """Swings that follow each other closely are at most this many of their widths apart."""
    fast_quantile: float = 0.2
    """A rhythm's period is this quantile of its intervals."""
    slower_blur: float = 0.35
    """A slower rhythm is sought under a smoothing of this share of the faster one's period."""
    slower_depth: float = 0.5
    """The slower rhythm's swings must have this share of the faster one's depth."""
    most_beats: int = 30
    """A breath lasts for at most so many heartbeats."""
    longest_breath: float = 12.0
    """In seconds: a swing that is wider than this, at half its depth, is a change of level."""
    long_breath: float = 6.0
    """In seconds: a swing that is wider than this could be a breath or a change of level."""
    least_train: int = 3
    """A train has at least this many swings."""
    train_width: float = 0.8
    """Breaths in a train are at least this many of the ripple's periods wide."""
    lone_width: float = 1.5
    """Other breaths are at least this many of the ripple's periods wide."""
    over_heart: float = 1.5
    """Breaths are this many times deeper than a ripple that has a heart's pace."""
    over_unknown: float = 2.0
    """They are this many times deeper than a ripple whose pace is not known."""
    over_hum: float = 8.0
    """They are this many times deeper than a ripple that is faster than any heart."""


@dataclass(frozen=True)
class BreathSettings:
    """These numbers find each breath of a rhythm. Their origin is that of ``RhythmSettings``."""

    fewest_frames: int = 8
    """Fewer frames cannot show both a breath and the noise."""
    shallowest: float = 0.2
    """A breath must rise and fall by this share of the usual depth."""
    highest_cutoff: float = 0.45
    """In cycles a frame: a filter needs some room below the highest frequency, which is a half."""
    filter_order: int = 6
    """The order of the Butterworth filter that keeps the fast part of a curve."""
    ventilator_cutoff: float = 2.5
    """A ventilator's oscillation is at least this many times faster than the heart above it."""
    ventilator_depth: float = 1 / 4
    """A ventilator's oscillation has at least this share of the heartbeat's depth."""
    ventilator_quantile: float = 0.9
    """This share of its intervals must be short."""
    ventilator_interval: float = 1.5
    """Such an interval lasts for at most this many of its periods."""
    long_period: float = 12.0
    """With more frames than this in a breath, a lone frame that stands out is a fault."""
    steepest: float = 2.0
    """A slope is cut down to this many times that of a breath."""
    ripple_cutoff: float = 1.5
    """The heartbeat and the noise are at least this many times faster than the breaths."""
    ripple_range: float = 6.0
    """They swing by up to this many times their root mean square."""
    most_blur: float = 1 / 6
    """They are calmed by a smoothing of at most this share of the period."""
    blur_trials: int = 9
    """So many smoothings are tried."""
    sharp_blur: float = 1 / 3
    """The ends of a breath are placed under this share of that smoothing."""
    pause: float = 3.0
    """A stretch without a breath is a pause if it lasts for this many of the breaths around it."""
    period_in_rises: int = 3
    """With too few breaths to show a period, it is taken to be this many times their rise."""
    fewest_regular: int = 4
    """Fewer breaths than this cannot show whether they are regular."""
    same_pace: float = 3 / 2
    """Shallow breaths in a pause have the usual period, within this factor."""
    irregular: float = 1.25
    """Breaths are irregular if most intervals differ from the last by more than this factor."""
    heart_depth: float = 0.006
    """The heart alone can change the mean log impedance by this much."""
    least_clearance: float = 1.3
    """The count is unsure unless the breaths are this many times deeper than the noise's swings."""


@dataclass(frozen=True)
class LungSettings:
    """These numbers say what lungs do in an image. What they were tuned on is not on record."""

    region: float = 0.2
    """The lungs are where the tidal image passes this share of its peak."""
    in_step: float = 0.2
    """In a breath, the mean of the pixels rises by at least this share of their mean change."""
    in_place: float = 0.5
    """One fixed pattern, scaled by the global curve, makes this share of a breath's variance."""
    breaths_examined: int = 25
    """So many breaths, spread over the recording, are compared with what lungs do."""
    frames_examined: int = 12
    """So many frames of each such breath are imaged."""


DIFFERENCE = DifferenceSettings()
RHYTHM = RhythmSettings()
BREATHS = BreathSettings()
LUNGS = LungSettings()
