"""How many plain objects an image without a reference finds, in simulated 16-electrode tanks.

python -m benchmarks.eit_tanks [--count 60] [--first-seed 7000]

Each tank has its own electrodes, patterns, flaws and noise, and is simulated on a finer mesh than
the image's. An object is found if the image has one of its sign, with the centre inside it. Any
other object in the image is a ghost.
"""

import argparse
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

import inverse_fem as ifem
from benchmarks import phantoms
from inverse_fem.eit.imaging.reconstruction import Finding, Reconstruction

FIRST_TEST_SEED = 7000
"""The settings were chosen on tanks with seeds below this one."""

GAP = 0.2
"""In radii: the least distance between the edges of two objects."""

REACH = 0.88
"""In radii: no object reaches further from the centre."""


@dataclass(frozen=True)
class Case:
    """A tank of radius 1, what is in it, and the frame that was measured."""

    tank: ifem.Tank
    protocol: ifem.Protocol
    contrast: str
    targets: Sequence[phantoms.Target]
    frame: np.ndarray

    def image(self) -> Reconstruction:
        """Reconstruct the frame with the default mesh and settings."""
        body = self.tank.body(MPI.COMM_SELF)
        return ifem.Imager(body, self.protocol, contrast=self.contrast).reconstruct(self.frame)


def separate_rods(random: np.random.Generator) -> list[phantoms.Target]:
    """Draw one to four round rods. In half of the tanks all are plastic; else some are metal."""
    count = random.choice([1, 2, 3, 4], p=[0.1, 0.2, 0.4, 0.3])
    share_of_metal = random.choice([0.0, 0.5])
    while True:
        sizes = random.uniform(0.2, 0.28, count)
        distances = (REACH - sizes) * np.sqrt(random.random(count))
        centres = distances * np.exp(2j * np.pi * random.random(count))
        gaps = np.abs(np.subtract.outer(centres, centres)) - np.add.outer(sizes, sizes)
        if np.all(gaps[np.triu_indices(count, 1)] > GAP):
            break
    conductivities = np.where(random.random(count) < share_of_metal, 100.0, 1e-3)
    return [
        phantoms.Target("disk", (centre.real, centre.imag), size, conductivity)
        for centre, size, conductivity in zip(centres, sizes, conductivities, strict=True)
    ]


def simulate(seed: int) -> Case:
    """Draw a tank with its instrument and its rods, and measure one frame."""
    random = np.random.default_rng([seed, 16])
    targets = separate_rods(random)
    tank = ifem.Tank.even(1.0, 16, random.uniform(4, 12))
    protocol = ifem.Protocol.named(16, str(random.choice(["adjacent", "adjacent", "skip-2"])))
    if random.random() < 2 / 3:
        protocol = protocol.undriven()
    noise = 3e-4 * 10 ** random.random()
    rig = phantoms.SimulatedRig(tank, protocol, seed, noise, phantoms.Flaws.random(seed))
    contrast = str(random.choice(["high", "unknown"]))
    return Case(tank, protocol, contrast, targets, rig.measure(targets, seed))


def count_found(targets: Sequence[phantoms.Target], findings: Sequence[Finding]) -> int:
    """Count the targets that hold the centre of a finding of their sign."""
    return sum(any(_lies_in(finding, target) for finding in findings) for target in targets)


def _lies_in(finding: Finding, target: phantoms.Target) -> bool:
    has_same_sign = (finding.contrast > 1) == (target.conductivity > 1)
    return has_same_sign and bool(target.covers(np.array([finding.centre]))[0])


def tally(case: Case, found: Reconstruction) -> dict[str, int]:
    """Count what one image has right and wrong."""
    hits = count_found(case.targets, found.findings)
    return {
        "tanks": 1,
        "objects": len(case.targets),
        "found": hits,
        "missed_but_mentioned": count_found(case.targets, found.findings + found.doubtful) - hits,
        "ghosts": len(found.findings) - hits,
        "mentioned": len(found.doubtful),
        "not_converged": int(not found.result.converged),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument("--first-seed", type=int, default=FIRST_TEST_SEED)
    arguments = parser.parse_args()
    totals: Counter[str] = Counter()
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.count):
        case = simulate(seed)
        counts = tally(case, case.image())
        print(seed, json.dumps(counts), flush=True)
        totals.update(counts)
    print(json.dumps({**totals, "share_found": totals["found"] / totals["objects"]}, indent=1))


if __name__ == "__main__":
    main()
