"""The score of the default reconstruction by level, on measured and on simulated targets.

python -m benchmarks.eit_quality [--data FOLDER] [--simulated COUNT] [--picture FILE]
"""

import argparse
import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

from benchmarks import phantoms
from inverse_fem.eit.bodies.raster import score
from inverse_fem.eit.imaging.imager import Imager
from inverse_fem.eit.instruments.device import read_device
from inverse_fem.eit.outputs.pictures import LABEL_COLOURS
from inverse_fem.eit.recordings.recording import read_frames
from inverse_fem.io.arrays import read_array

LEVELS = range(1, 8)

# The settings were chosen on phantoms with seeds below this one.
FIRST_TEST_SEED = 1000


def measured(folder, levels=LEVELS, prior="auto"):
    """(level, truth, reconstruction) for the challenge's four training targets at each level."""
    device = read_device("ktc2023")
    recording = read_frames(
        device, [folder / f"data{n}.mat" for n in range(1, 5)], folder / "ref.mat"
    )
    truths = [read_array(folder / f"true{n}.mat", name="truth") for n in range(1, 5)]
    protocol, body = recording.protocol, device.body(MPI.COMM_SELF)
    imager = Imager(body, protocol, recording.reference, contrast=device.contrast, prior=prior)
    for truth, frame in zip(truths, recording.frames, strict=True):
        for level in levels:
            yield level, truth, imager.reconstruct(phantoms.at_level(protocol, frame, level))


def simulated(seeds, prior="auto"):
    """The same for seeded phantoms, which take the levels in turn."""
    device, protocol = read_device("ktc2023"), phantoms.challenge_protocol()
    rig = phantoms.SimulatedRig(device.geometry, protocol, seeds[0])
    reference, body = rig.measure([], seeds[-1] + 1), device.body(MPI.COMM_SELF)
    imager = Imager(body, protocol, reference, contrast=device.contrast, prior=prior)
    for index, seed in enumerate(seeds):
        targets, level = phantoms.random_phantom(seed), LEVELS[index % len(LEVELS)]
        frame = phantoms.at_level(protocol, rig.measure(targets, seed), level)
        yield level, phantoms.phantom_labels(targets), imager.reconstruct(frame)


def scores_by_level(cases):
    """For each level, the scores of its cases."""
    scores = {}
    for level, truth, found in cases:
        scores.setdefault(level, []).append(score(truth, found.labels))
    return scores


def draw(cases, path):
    """The labels of each case with the true outlines, one column for each level."""
    rows = -(-len(cases) // len(LEVELS))
    figure = Figure((1.4 * len(LEVELS), 1.55 * rows), layout="constrained")
    for axes in (panels := figure.subplots(rows, len(LEVELS)).ravel()):
        axes.set_axis_off()
    for axes, (level, truth, found) in zip(panels, cases, strict=False):
        labels = np.where(np.isnan(found.image), np.nan, found.labels)
        axes.imshow(labels, cmap=LABEL_COLOURS, vmin=0, vmax=2, interpolation="nearest")
        axes.contour(truth > 0, [0.5], colors="black", linewidths=0.7)
        axes.set_title(f"level {level}: {score(truth, found.labels):.2f}", fontsize=9)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the challenge's training set")
    parser.add_argument("--simulated", type=int, default=70, help="how many phantoms")
    parser.add_argument("--prior", default="auto")
    parser.add_argument("--picture", type=Path, help="draw the first 28 cases")
    arguments = parser.parse_args()
    figures, cases = {}, []
    if arguments.data:
        cases += measured(arguments.data, prior=arguments.prior)
        sums = [sum(scores) for scores in scores_by_level(cases).values()]
        figures["measured"] = {"sum_by_level": sums, "total_of_28": sum(sums)}
    if arguments.simulated:
        seeds = range(FIRST_TEST_SEED, FIRST_TEST_SEED + arguments.simulated)
        found = list(simulated(seeds, arguments.prior))
        means = [float(np.mean(scores)) for scores in scores_by_level(found).values()]
        figures["simulated"] = {"mean_by_level": means, "expected_of_21": 21 * np.mean(means)}
        cases += found
    figures["not_converged"] = sum(not found.result.converged for *_, found in cases)
    print(json.dumps(figures, indent=1))
    if arguments.picture:
        draw(cases[:28], arguments.picture)


if __name__ == "__main__":
    main()
