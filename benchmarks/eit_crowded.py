"""Crowded phantoms with unexpected model errors, side by side with the released commit.

python -m benchmarks.eit_crowded [--count 126] [--first-seed 4000]

Each rig has its own flaws and measures seven phantoms, one at each level of the challenge. An
object is false if less than a quarter of it lies on a true one of its sign.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks import phantoms
from benchmarks.released import released_tree
from inverse_fem.eit.bodies.raster import score
from inverse_fem.eit.instruments.device import read_device

LEVELS = 7

# Runs in either commit, so it keeps to the released names.
IMAGING = """
import sys, numpy as np, inverse_fem as ifem
cases = np.load(sys.argv[1])
body = ifem.read_device("ktc2023").body()
protocol = ifem.Protocol.complete(cases["currents"], cases["measurements"])
labels = []
for reference, frames in zip(cases["references"], cases["frames"]):
    imager = ifem.Imager(body, protocol, reference, contrast="high")
    labels += [imager.reconstruct(frame).labels for frame in frames]
np.save(sys.argv[2], labels)
"""


def simulate(seeds, path):
    """Write the frames, and return the true labels."""
    tank, protocol = read_device("ktc2023").geometry, phantoms.challenge_protocol()
    references, frames, truths = [], [], []
    for group in np.reshape(seeds, (-1, LEVELS)).tolist():
        rig = phantoms.SimulatedRig(tank, protocol, group[0], flaws=phantoms.Flaws.random(group[0]))
        references.append(rig.measure([], 10 * group[0]))
        frames.append([])
        for level, seed in enumerate(group, 1):
            targets = phantoms.crowded_phantom(seed)
            frames[-1].append(phantoms.at_level(protocol, rig.measure(targets, seed), level))
            truths.append(phantoms.phantom_labels(targets))
    patterns = {"currents": protocol.currents, "measurements": protocol.measurements}
    np.savez(path, references=references, frames=frames, **patterns)
    return truths


def false_objects(truth, labels):
    count = 0
    for label in (1, 2):
        patches, found = ndimage.label(labels == label)
        count += sum(np.mean(truth[patches == n] == label) < 0.25 for n in range(1, found + 1))
    return int(count)


def start_imaging(tree, cases, out):
    environment = os.environ | {"PYTHONPATH": str(tree), "OMP_NUM_THREADS": "1"}
    return subprocess.Popen([sys.executable, "-c", IMAGING, cases, out], cwd=tree, env=environment)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=126, help="a multiple of seven")
    parser.add_argument("--first-seed", type=int, default=4000, help="those below were for tuning")
    arguments = parser.parse_args()
    trees = {"now": Path(__file__).parents[1], "released": released_tree()}
    with tempfile.TemporaryDirectory() as scratch:
        cases, outs = Path(scratch, "cases.npz"), [Path(scratch, f"{name}.npy") for name in trees]
        truths = simulate(arguments.first_seed + np.arange(arguments.count), cases)
        runs = [start_imaging(t, cases, out) for t, out in zip(trees.values(), outs, strict=True)]
        statuses = [run.wait() for run in runs]
        if any(statuses):
            sys.exit("the imaging failed")
        for name, out in zip(trees, outs, strict=True):
            pairs = list(zip(truths, np.load(out), strict=True))
            figures = {
                "shortfall": 1 - float(np.mean([score(*pair) for pair in pairs])),
                "false_objects": sum(false_objects(*pair) for pair in pairs),
            }
            print(name, json.dumps(figures))


if __name__ == "__main__":
    main()
