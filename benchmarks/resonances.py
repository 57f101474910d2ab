"""Elastic constants from the resonances of three measured blocks, and of simulated ones.

    python -m benchmarks.resonances DATA_FOLDER [--only blocks titanium flaws simulated] [--publish]

The folder holds titanium.csv, SrTiO3_RT_frequencies.txt and Mn3Ge_2001B_in.txt, whose sources are
in docs/resonances.md. Every fit is made from a problem file, with starts that are 20% off.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import inverse_fem as ifem
from benchmarks.report import Table, publish
from benchmarks.ritz import NAMES, RitzBlock, voigt_matrix

GIGAPASCAL = 1e9

MOST_SECONDS = 30.0
"""A whole run may take this much processor time."""

NOISE = 2e-3
"""Simulated frequencies have this relative error, as the measured ones do."""


@dataclass(frozen=True)
class Block:
    """A block has edges in mm, a mass in mg, and reference constants with tolerances in GPa."""

    name: str
    symmetry: str
    edges: tuple[float, float, float]
    mass: float
    constants: tuple[float, ...]
    tolerances: tuple[float, ...] = ()
    file: str = ""
    modes: int = 30
    most_misfit: tuple[str, float] = ("rms (%)", np.inf)

    def start(self, signs):
        """Return constants that are 20% off, in the directions of a text such as "-++"."""
        factors = [1.2 if sign == "+" else 0.8 for sign in signs]
        return np.multiply(self.constants, factors)

    def problem(self, folder, data, signs):
        """Write a problem file, and return its path."""
        starts = zip(NAMES[self.symmetry], self.start(signs), strict=True)
        lines = [
            f"data.file = {json.dumps(str(data))}",
            f"mesh.size = {json.dumps([f'{edge} mm' for edge in self.edges])}",
            'model.kind = "resonance"',
            f'model.symmetry = "{self.symmetry}"',
            f'model.mass = "{self.mass} mg"',
            f"model.modes = {self.modes}",
            *(f'unknowns.{name} = "{value:.5g} GPa"' for name, value in starts),
        ]
        path = folder / "block.toml"
        path.write_text("\n".join(lines), "utf-8")
        return path

    def frequencies(self, constants, modes, degree):
        """Return the frequencies that the independent Rayleigh–Ritz model gives."""
        size = np.multiply(self.edges, 1e-3)
        model = RitzBlock(size, 1e-6 * self.mass / size.prod(), self.symmetry, modes, degree)
        return model(GIGAPASCAL * np.array(constants))

    def share_of_tolerance(self, values):
        """Return the largest distance from a reference constant, over its tolerance."""
        return float(np.max(np.abs(values - self.constants) / self.tolerances))


TITANIUM = Block(
    name="Ti-6Al-4V",
    symmetry="cubic",
    edges=(7.753, 9.057, 13.199),
    mass=4079.582,
    constants=(170.3, 80.46, 44.92),
    tolerances=(2.0, np.inf, 0.15),
    file="titanium.csv",
    most_misfit=("rms (kHz)", 0.42),
)
ISOTROPIC = replace(TITANIUM, symmetry="isotropic", constants=(170.3, 44.92), tolerances=(2, 0.15))
TITANATE = Block(
    name="SrTiO₃",
    symmetry="cubic",
    edges=(1.45, 2.01, 3.02),
    mass=45.0,
    constants=(321.9, 103.9, 124.7),
    tolerances=(3.0, 3.0, 1.0),
    file="SrTiO3_RT_frequencies.txt",
    modes=50,
    most_misfit=("rms (%)", 0.27),
)
GERMANIDE = Block(
    name="Mn₃Ge",
    symmetry="hexagonal",
    edges=(0.911, 1.020, 1.305),
    mass=8.9,
    constants=(138.36, 42.16, 14.46, 194.33, 45.06),
    tolerances=(0.8, 0.8, 1.5, 1.5, 0.2),
    file="Mn3Ge_2001B_in.txt",
    modes=84,
    most_misfit=("rms (%)", 0.22),
)
SIMULATED = [
    Block(
        "olivine", "orthorhombic", (2.9, 3.7, 4.6), 166.0, (324, 198, 235, 59, 79, 78, 67, 81, 79)
    ),
    Block("a copper cube", "cubic", (6.0, 6.0, 6.0), 1935.0, (168, 121, 75)),
    Block("a zinc prism", "hexagonal", (4.0, 4.0, 5.5), 628.0, (164, 36, 53, 63, 39)),
]


def measured(block, data):
    """Return a block's frequencies in hertz."""
    if block.file.endswith(".csv"):
        return 1e3 * np.loadtxt(data / block.file, delimiter=",", skiprows=1)[:, 1]
    return np.loadtxt(data / block.file)[: block.modes]


def fitted(block, frequencies, signs, folder, budget=False):
    """Return the result of a problem file whose data is this list."""
    np.savetxt(folder / "list.txt", frequencies)
    path = replace(block, modes=len(frequencies)).problem(folder, folder / "list.txt", signs)
    with warnings.catch_warnings(action="ignore", category=ifem.ModelErrorWarning):
        result = ifem.load_problem(path).solve(budget=budget)
    if not result.converged:
        raise RuntimeError(f"{block.name}: {result.reason}")
    return result


def in_words(numbers, digits=5):
    return ", ".join(f"{number:.{digits}g}" for number in numbers) or "none"


def whole_runs(data, folder):
    """Run the command on each measured file, from several starts."""
    table = Table(
        "The measured blocks",
        "Constants are in GPa. The time is the processor's, for the whole command with its report. "
        "The check is the largest difference from an independent Rayleigh–Ritz solution.",
    )
    runs = {
        ISOTROPIC: ["-+", "+-"],
        TITANIUM: ["-++", "+--"],
        TITANATE: ["-++", "+-+"],
        GERMANIDE: ["-++-+", "+--+-"],
    }
    for block, patterns in runs.items():
        for signs in patterns:
            path = block.problem(folder, data / block.file, signs)
            command = ["inverse-fem", "run", path, "--out", folder / "out", "--overwrite"]
            before = os.times()
            subprocess.run(command, check=True, capture_output=True)
            seconds = sum(os.times()[2:4]) - sum(before[2:4])
            summary = json.loads((folder / "out" / "result.json").read_text("utf-8"))
            values = np.array([entry["shown"]["value"] for entry in summary["estimates"].values()])
            computed = np.genfromtxt(folder / "out" / "fitted.csv", delimiter=",", names=True)
            check = block.frequencies(values, computed["mode"].astype(int), degree=16)
            row = {
                "block": f"{block.name}, {block.symmetry}",
                "start": signs,
                "constants": in_words(values),
                "of tolerance": block.share_of_tolerance(values),
                "rms (kHz)": summary["rms_misfit"] / 1e3,
                "rms (%)": 100 * summary["relative_rms_misfit"],
                "warnings": len(summary["warnings"]),
                "check": float(np.abs(computed["fitted"] / check - 1).max()),
                "seconds": seconds,
            }
            column, most = block.most_misfit
            bands = {"of tolerance": 1, column: most, "check": 2e-4, "seconds": MOST_SECONDS}
            table.add(row, {key: (0, high) for key, high in bands.items()})
            for warning in summary["warnings"]:
                print(f"    warning: {warning}")
            pairing = summary["pairing"]
            table.require(not pairing["missing"] + pairing["strays"], "a gap or stray is invented")
            if block is TITANIUM:
                anisotropy = 2 * values[2] / (values[0] - values[1])
                table.require(abs(anisotropy - 1) <= 0.01, f"the anisotropy is {anisotropy:.3f}")
    return table


def struck_out(data, folder):
    """Leave out each of titanium's resonances in turn."""
    table = Table(
        "Titanium without one resonance",
        "It is fitted as cubic. Where the data cannot tell, the result names the other modes that "
        "may be the missing one. If it has fitted another pairing than the true one, the last "
        "column is the misfit with the true gap marked. Both misfits are held to 0.42 kHz.",
    )
    frequencies = measured(TITANIUM, data)
    for index in range(len(frequencies)):
        signs = ["-++", "+--", "--+", "++-"][index % 4]
        result = fitted(TITANIUM, np.delete(frequencies, index), signs, folder)
        values = result.estimates.values / GIGAPASCAL
        missing = list(result.pairing.missing)
        others = sorted(map(int, re.findall(r"as well: mode (\d+)", " ".join(result.notes))))
        others = [mode for mode in others if mode not in missing]
        row = {
            "struck out": index + 1,
            "named": in_words(missing),
            "or else": in_words(others) if others else None,
            "constants": in_words(values),
            "of tolerance": TITANIUM.share_of_tolerance(values),
            "rms (kHz)": result.pairing.misfit / 1e3,
            "if marked": None,
        }
        is_found = missing == ([index + 1] if index + 1 < len(frequencies) else [])
        if not is_found:
            marked = np.where(np.arange(len(frequencies)) == index, 0.0, frequencies)
            row["if marked"] = fitted(TITANIUM, marked, signs, folder).pairing.misfit / 1e3
        bands = {"of tolerance": (0, 1), "rms (kHz)": (0, 0.42)}
        if not is_found:
            bands["if marked"] = (0, 0.42)
        table.add(row, bands)
        is_warned_of = f"as well: mode {index + 1}," in " ".join(result.doubts)
        table.require(is_found or is_warned_of, f"no warning names mode {index + 1}")
    return table


def flawed_lists(data, folder):
    """Put gaps and spurious readings into the measured lists."""
    table = Table("Several gaps, and spurious readings", "The spurious readings are in kHz.")
    flaws = [
        (TITANIUM, "-++", [], [165.0]),
        (TITANIUM, "+--", [4, 15], [120.0, 258.0]),
        (TITANIUM, "--+", [1, 2, 8, 14, 20], []),
        (TITANATE, "+-+", [5, 22, 41], []),
        (TITANATE, "-++", [13], [1050.0]),
        (GERMANIDE, "-++-+", [1, 20, 42], [1550.0]),
    ]
    for block, signs, gaps, strays in flaws:
        kept = np.delete(measured(block, data), np.array(gaps, dtype=int) - 1)
        result = fitted(block, np.sort([*kept, *np.multiply(strays, 1e3)]), signs, folder)
        row = {
            "block": block.name,
            "struck out": in_words(gaps),
            "named": in_words(result.pairing.missing),
            "spurious": in_words(strays),
            "set aside": in_words(np.divide(result.pairing.strays, 1e3)),
            "of tolerance": block.share_of_tolerance(result.estimates.values / GIGAPASCAL),
        }
        table.add(row, {"of tolerance": (0, 1)})
        is_found = row["named"] == row["struck out"] and row["set aside"] == row["spurious"]
        table.require(is_found, f"the flaws of {block.name} are not all named")
    return table


def simulated_blocks(_, folder):
    """Fit blocks that the Rayleigh–Ritz model has simulated, with seeded gaps and starts."""
    table = Table(
        "Simulated blocks",
        f"Each has 50 modes with {NOISE:.1%} of noise, and equal modes show as one peak. The last "
        "column counts the constants whose 95% limits hold the truth.",
    )
    for seed, block in enumerate(SIMULATED):
        random = np.random.default_rng(100 + seed)
        exact = block.frequencies(block.constants, 50, degree=14)
        modes = 1 + np.flatnonzero(np.diff(exact, prepend=0) > 1e-6 * exact)
        for count in (0, 2):
            signs = _stable_signs(block, random)
            gaps = np.sort(random.choice(modes[:-1], count, replace=False))
            kept = exact[np.setdiff1d(modes, gaps) - 1]
            noisy = kept * (1 + NOISE * random.normal(size=len(kept)))
            result = fitted(block, np.sort(noisy), signs, folder, budget=True)
            truth = GIGAPASCAL * np.array(block.constants)
            is_held = (result.estimates.low <= truth) & (truth <= result.estimates.high)
            row = {
                "block": block.name,
                "peaks": len(kept),
                "start": signs,
                "struck out": in_words(gaps),
                "named": in_words(result.pairing.missing),
                "certain": result.pairing.is_certain,
                "worst error (%)": 100 * float(np.abs(result.estimates.values / truth - 1).max()),
                "held": f"{is_held.sum()} of {len(truth)}",
            }
            table.add(row, {"worst error (%)": (0, 5)})
            table.require(count > 0 or not result.pairing.missing, "a gap is invented")
    return table


def _stable_signs(block, random):
    """Draw the directions of a start that is a stable solid."""
    while True:
        signs = "".join(random.choice(["+", "-"], len(block.constants)))
        if np.linalg.eigvalsh(voigt_matrix(block.symmetry, block.start(signs)))[0] > 0:
            return signs


SECTIONS = {
    "blocks": whole_runs,
    "titanium": struck_out,
    "flaws": flawed_lists,
    "simulated": simulated_blocks,
}


def main():
    """Run the sections, and return 1 if a figure has left its band."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of the three measured files")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--publish", action="store_true", help="write docs/resonances.md's tables")
    arguments = parser.parse_args()
    misses = []
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.only:
            table = SECTIONS[name](arguments.data.resolve(), Path(folder))
            misses += table.misses
            if arguments.publish:
                publish("resonances", name, [table])
    return int(bool(misses))


if __name__ == "__main__":
    sys.exit(main())
