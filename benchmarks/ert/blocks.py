"""Find two buried blocks with a simulated survey in 3D, and measure the time and the memory.

The readings come from a finer mesh that follows the blocks, and have 2% of noise. They are inverted
with the defaults in a process of their own, on a mesh that knows nothing of the blocks.

    python -m benchmarks.ert.blocks
"""

import argparse
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.ert import simulated
from benchmarks.process import measure
from inverse_fem import (
    Region,
    Section,
    Survey,
    SurveyModel,
    make_ground,
    read_survey,
)
from inverse_fem.ert.inversion import invert_survey

BACKGROUND = 100.0
"""The ground around the blocks has this resistivity, in Ω m."""

NOISE = 0.02
"""The readings have this relative error."""

SPACING = 2.0
"""The electrodes are this many metres apart."""

BLOCKS = (
    Region("conductive", x=(3.5, 8.7), y=(3.2, 8.6), depth=(1.1, 3.9), resistivity=10.0),
    Region("resistive", x=(12.6, 18.3), y=(9.3, 14.5), depth=(0.9, 3.6), resistivity=1000.0),
)

MOST_SECONDS = 60.0
MOST_MEGABYTES = 2000.0


@dataclass(frozen=True)
class Finding:
    """This is what an image shows of one block.

    Attributes:
        resistivity: The image's geometric mean within the block, in Ω m.
        offset: The distance in m from the block's centre to that of the anomaly of its sign,
            which is where ln ρ is over half as far from the background as at its peak.
    """

    resistivity: float
    offset: float


def survey_over(blocks: tuple[Region, ...], columns: int, rows: int, seed: int = 0) -> Survey:
    """Return noisy dipole-dipole readings along the rows and the columns of a grid."""
    plan = Survey(
        simulated.grid(columns, rows, SPACING), simulated.grid_dipole_dipole(columns, rows)
    )
    ground = make_ground(plan, regions=blocks, fineness=1.15)
    resistivities = np.array([zone.resistivity or BACKGROUND for zone in ground.zones])
    model = SurveyModel(ground, plan)
    resistances = model(np.log(resistivities)[ground.zone_of_cell]) / model.factors
    resistances *= 1 + NOISE * np.random.default_rng(seed).standard_normal(len(resistances))
    return Survey(plan.electrodes, plan.quadrupoles, resistances, name="blocks")


def finding(section: Section, block: Region) -> Finding:
    """Return what a section under flat ground shows of a block."""
    ground = section.ground
    places = np.column_stack([ground.centres[:, :2], ground.depths])
    low, high = np.array([block.x, block.y, block.depth]).T
    inside = np.all((low < places) & (places < high), axis=1)
    anomaly = np.log(section.resistivity / BACKGROUND)
    mean = np.average(anomaly[inside], weights=ground.volumes[inside])

    anomaly *= np.sign(np.log((block.resistivity or BACKGROUND) / BACKGROUND))
    strong = anomaly > anomaly.max() / 2
    centre = np.average(places[strong], axis=0, weights=ground.volumes[strong])
    return Finding(BACKGROUND * np.exp(mean), float(np.linalg.norm(centre - (low + high) / 2)))


def is_found(found: Finding, block: Region) -> bool:
    """Return whether the image has a third of the block's ln contrast, within half a spacing."""
    contrast = np.log((block.resistivity or BACKGROUND) / BACKGROUND)
    share = np.log(found.resistivity / BACKGROUND) / contrast
    return bool(share > 1 / 3 and found.offset < SPACING / 2)


def _invert(path: Path) -> None:
    section = invert_survey(read_survey(path))
    print(section)
    findings = [finding(section, block) for block in BLOCKS]
    for block, found in zip(BLOCKS, findings, strict=True):
        print(
            f"{block.name} block of {block.resistivity:g} Ω m: {found.resistivity:.3g} Ω m, "
            f"{found.offset:.2f} m from its place"
        )
    sys.exit(0 if section.converged and all(map(is_found, findings, BLOCKS)) else 1)


def main() -> None:
    """Simulate the survey and invert it, and fail if it takes too much or misses a block."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--invert", type=Path, metavar="FILE", help="only invert this survey")
    parser.add_argument("--keep", type=Path, metavar="FILE", help="write the survey here")
    arguments = parser.parse_args()
    if arguments.invert:
        _invert(arguments.invert)
    with tempfile.TemporaryDirectory() as folder:
        path = arguments.keep or Path(folder) / "blocks.dat"
        simulated.write_unified(path, survey_over(BLOCKS, 12, 10))
        run = measure([sys.executable, "-m", "benchmarks.ert.blocks", "--invert", path])
    print(f"{run.output}{run.seconds:.1f} s, {run.megabytes:.0f} MB")
    sys.exit(run.seconds > MOST_SECONDS or run.megabytes > MOST_MEGABYTES)


if __name__ == "__main__":
    main()
