"""The tuned numbers of the search for inclusions.

Each class says what its numbers were tuned on, where that is on record. A length is in radii of
the body. A cost, a gain and a price are in units of −2 log evidence.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class ShapeSettings:
    """These numbers put an inclusion on the mesh, and keep it apart from others and the wall.

    What they were tuned on is not on record.
    """

    edge_half_width: float = 1.05
    """Half the width of an inclusion's edge, in units of the root of a cell's area."""
    gap: float = 0.03
    """The distance that an inclusion keeps to the wall and to those of the opposite sign."""
    intrusion: float = 0.015
    """The deviation of an intrusion on that gap."""
    rays: int = 48
    """An inclusion's distance from the wall is checked in so many directions."""
    largest_number: float = 12.0
    """An inclusion is refused if the size of any of its numbers is beyond this."""


@dataclass(frozen=True)
class GuessSettings:
    """These numbers turn an image into disks, from which a search starts.

    They belong to the search, which was tuned on simulated phantoms (``benchmarks.eit_quality``)
    with other seeds than the benchmark's. A contrast is (σ − 1)/(σ + 1).
    """

    most_inclusions: int = 8
    """No set has more inclusions than this."""
    least_high_peak: float = 0.12
    """A peak of less contrast is not tried, if the objects are insulators or metals."""
    least_peak: float = 0.01
    """A peak of less contrast is never tried."""
    least_peak_share: float = 0.2
    """If the contrast is unknown, a peak must have this share of the strongest one."""
    peak_window: int = 9
    """A peak is the highest pixel in a square of this many pixels a side."""
    patch_level: float = 0.65
    """A peak's patch is where the image passes this share of the peak."""
    beyond_patch: float = 1.3
    """The integral of a peak is this many times that over its patch."""
    least_area: float = 0.004
    """A peak whose disk would be smaller than this, in squared radii, gets none."""
    tile_radius: float = 0.2
    """The radius of the disks that tile a patch."""
    extra_tiles: float = 0.25
    """This is added to a patch's area, in tiles, before it is rounded."""
    least_tile_radius: float = 0.07
    """A patch of less radius gets no disk, and no disk is smaller."""
    tile_shrinkage: float = 0.8
    """A disk starts with this share of the radius of its part, so that the disks do not touch."""


@dataclass(frozen=True)
class EvidenceSettings:
    """These numbers judge a set of inclusions.

    They belong to the search, and were tuned as ``GuessSettings`` were.
    """

    price: float = 10.0
    """An inclusion must gain this much to stand."""
    doubtful_price: float = 100.0
    """The price of one that is more often a patch on the model's errors than an object."""
    speck_area: float = 0.05
    """An inclusion with less than this share of the largest one's area is doubtful."""
    near_peak: float = 0.4
    """Under a distrusted model, one with no peak of the free image this near is doubtful."""
    least_noise: float = 0.7
    """The noise is never taken to be less than this factor on the expected one."""
    noise_range: float = 1000.0
    """The largest factor on the noise that is tried is this many times the least."""
    noise_trials: int = 400
    """So many factors are tried, with equal ratios."""
    water_noise: float = 2e-3
    """White noise of this size on log σ is expected everywhere."""
    edge_noise: float = 5e-2
    """White noise of this size on log σ is expected along the edges."""
    edge_band: float = 0.05
    """The noise along an edge reaches this far to either side of it."""
    linear_steps: tuple[float, float, float, float] = (0.1, 0.1, 0.3, 1.0)
    """Steps of these sizes in an inclusion's x, y, log r and c are still nearly linear."""
    linear_harmonic_step: float = 0.1
    """A step of this size in a harmonic is still nearly linear."""


@dataclass(frozen=True)
class ProposalSettings:
    """These numbers say which removals, splits and additions are worth a fit.

    They belong to the search, and were tuned as ``GuessSettings`` were.
    """

    removals: int = 2
    """At most so many inclusions of a set are tried for removal."""
    price_weight: float = 3.0
    """An inclusion's price counts this many times in the forecast loss from its removal."""
    largest_loss: float = 270.0
    """A removal is not tried if the forecast loss is larger than this."""
    splits: int = 2
    """At most so many inclusions of a set are tried for a split."""
    least_stretch: float = 0.2
    """An inclusion is long if its second harmonic has this amplitude."""
    pixel_stride: int = 5
    """A split looks at one pixel in so many."""
    least_pixels: int = 60
    """An inclusion must cover so many of those pixels to be split."""
    waist_range: tuple[float, float] = (0.2, 0.8)
    """The waist is sought between these shares of the area, along the long axis."""
    waist_slices: int = 12
    """The range of the waist is cut into so many slices of equal area."""
    waist_centring: float = 0.002
    """A slice loses this share of its score, times the square of its count from the middle."""
    split_area: float = 0.75
    """Each disk of a split starts with this share of the area of its part."""
    touching: float = 0.04
    """Another inclusion touches the one that is split if it comes this near."""
    much_smaller: float = 0.7
    """A neighbour counts as much smaller if the logarithm of its radius is less by this."""
    sites: int = 28
    """A new disk is sought on a square grid with so many sites a side."""
    site_reach: float = 0.9
    """The grid of sites reaches this far from the centre, along each axis."""
    probe_radius: float = 0.12
    """The effect of a disk at a site is that of the cells within this distance."""
    least_room: float = 0.9
    """This share of such a disk must be free of inclusions."""
    mass_deviation: float = 0.3
    """The prior deviation of a new disk's integral of log σ, in squared radii."""
    log_radius_deviation: float = 0.5
    """The prior deviation of the logarithm of a new disk's radius."""
    new_radii: tuple[float, float] = (0.08, 0.2)
    """A new disk starts with a radius between these."""


@dataclass(frozen=True)
class SearchSettings:
    """These numbers steer the search and its fits.

    They were tuned as ``GuessSettings`` were. Those for a frame without a reference were chosen on
    simulated tanks (``benchmarks.eit_tanks``), with other seeds than the benchmark's.
    """

    steps: int = 8
    """A fit takes at most so many steps."""
    first_steps: int = 12
    """The first fit of fresh disks takes at most so many."""
    last_steps: int = 60
    """The last fit of the best set takes at most so many."""
    first_caution: float = 25.0
    """The first fit of fresh disks takes the variance of the errors this many times."""
    trial_caution: float = 4.0
    """The first fit of a proposal takes the variance of the errors this many times."""
    first_damping: float = 10.0
    """Levenberg–Marquardt starts with this damping."""
    step_shrinkage: float = 0.4
    """A step that fails is cut to this share."""
    small_decrease: float = 1.0
    """A fit ends when a step takes less than this off the squared residual."""
    small_gradient: float = 0.01
    """A fit also ends when the gradient is below this."""
    most_trials: int = 10
    """A climb takes no further proposals from a new set once it has tried so many."""
    promising_lag: float = 100.0
    """A proposal is fitted a second time if it lags behind the best set by less than this."""
    least_gain: float = 1.0
    """A proposal must gain this much to become the best set."""
    clear_gain: float = 10.0
    """A fresh start, or several added disks, must gain this much."""
    hopeless_lag: float = 150.0
    """A fresh start is given up if it lags by this much, before its surplus inclusions go."""
    astray: float = 3.0
    """With errors of more than this many times the expected ones, the search has gone astray."""
    unexplained: float = 1.0
    """Without a reference, errors beyond this many times the expected ones mean missed objects."""
    look_ahead: int = 4
    """So many disks are then added in a row, which may explain together what none does alone."""
    temperature: float = 30.0
    """In the vote, a set whose cost is higher by this much has 1/e of the weight."""
    least_weight: float = 0.01
    """A set with less than this share of the best one's weight does not vote."""


@dataclass(frozen=True)
class EdgeSettings:
    """These numbers describe the free edges.

    Which phantoms each one was tuned on is not on record. ``benchmarks.eit_crowded`` measures them
    on phantoms that were not used for tuning. φ is the level function, in its prior's deviations.
    """

    move: float = 0.05
    """The prior deviation of an edge's place."""
    length: float = 0.16
    """The length along which an edge moves as one."""
    smoothness: float = 3.5
    """The order ν of the Matérn prior."""
    waves: int = 24
    """The prior is a sum of sine waves, of orders up to this."""
    box: float = 1.35
    """Those waves vanish on a square that reaches this far from the centre."""
    outside: float = -3.5
    """The least prior mean of φ. Nothing appears where the mean is that low."""
    inside: float = 1.5
    """The greatest prior mean of φ."""
    blur: float = 2.0
    """In pixels: the blur that rounds off the corners where the edges of different sets cross."""
    sure: float = 0.6
    """A place is filled from this probability on.

    It is above one half since a solid shape acts like a larger one with dents, which the data can
    seldom rule out.
    """
    crumb: float = 0.2
    """A patch with less than this share of the largest inclusion that it touches is removed."""
    edge_noise: float = 0.03
    """White noise of this size on log σ is expected along the edges."""
    unresolved: float = 0.3
    """This share of what the linearisation leaves out counts as white noise too."""
    grain_growth: float = 9.0
    """The area of a grain of that noise is this many times the variance of the edge's place."""
    largest_grain: float = 4.0
    """A grain's area is at most this many times the prior variance of the edge's place."""
    steps: int = 8
    """The posterior is updated so many times."""
    relaxation: float = 0.7
    """Each update goes this share of the way."""
    largest_change: float = 0.5
    """An update is shortened if it would change the filled share of a cell by more than this."""
    first_spread: float = 0.3
    """The first update linearises over this deviation of φ."""
    least_variance: float = 1e-5
    """The posterior variance of φ is never less than this."""
    first_caution: float = 30.0
    """The first update adds this many times the variance of the errors to that variance."""
    caution_decay: float = 0.35
    """Each later update adds this share of what the one before did."""
    trusting_caution: float = 2.0
    """The noise is estimated anew once its variance counts less than this many times."""
    coarse_pixels: int = 64
    """The posterior is evaluated on so many pixels a side, and interpolated between them."""


SHAPES = ShapeSettings()
GUESSES = GuessSettings()
EVIDENCE = EvidenceSettings()
PROPOSALS = ProposalSettings()
SEARCH = SearchSettings()
EDGES = EdgeSettings()
