"""GREIT's figures of merit for the chest imager, beside pyEIT's GREIT at the same noise figure.

python -m benchmarks.eit_greit

The figures are those of Adler et al., Physiol. Meas. 30 (2009), for a small target that moves
from the centre of a disc to 0.8 radii. pyEIT simulates the frames, on a finer mesh than either
imager's. Lower is better for each: the amplitude's spread over its mean, and the means of the
position error's size, the resolution, the shape deformation and the ringing.
"""

import json

import numpy as np
from mpi4py import MPI
from pyeit import mesh as pyeit_mesh
from pyeit.eit import fem, greit, protocol as pyeit_protocol
from scipy import ndimage, optimize

import inverse_fem as ifem
from inverse_fem.eit.chest.difference import DifferenceImager

NOISE_FIGURE = 0.5
SIDE = 64
AXIS = (2 * np.arange(SIDE) + 1) / SIDE - 1
X, Y = np.meshgrid(AXIS, -AXIS)
INSIDE = np.hypot(X, Y) < 0.98
PLACES = np.outer(np.linspace(0, 0.8, 17), [np.cos(0.3), np.sin(0.3)])


def simulated_frames():
    """The reference, and a frame for each place of a target with a radius of 0.05."""
    disc = pyeit_mesh.create(16, h0=0.025)
    forward = fem.EITForward(disc, pyeit_protocol.create(16))
    sides = np.diff(disc.node[disc.element, :2], axis=1)
    areas, frames = np.abs(np.linalg.det(sides)) / 2, []
    for place in PLACES:
        weights = np.exp(-((np.linalg.norm(disc.elem_centers[:, :2] - place, axis=1) / 0.05) ** 4))
        frames.append(forward.solve_eit(1 + 1e-3 * weights / (weights @ areas)))
    return forward.solve_eit(np.ones(len(areas))).real, np.real(frames)


def our_matrix(reference, frames):
    """For a smoothing, the matrix from the changes to the pixels."""
    body = ifem.Tank.even(1, 16, 2, first=180, clockwise=True).body(MPI.COMM_SELF)
    protocol = ifem.Protocol.named(16).undriven()

    def matrix(smoothing):
        imager = DifferenceImager(body, protocol, -reference, -frames, smoothing)
        images = imager(-reference - np.eye(len(reference)), imager.raster.coarse()[0])
        return images.reshape(-1, SIDE, SIDE) * INSIDE

    return matrix


def pyeit_matrix(reference):
    """The same for pyEIT's GREIT, whose other settings are its defaults."""
    imager = greit.GREIT(pyeit_mesh.create(16, h0=0.05), pyeit_protocol.create(16))

    def matrix(weight):
        imager.setup(lamb=weight, n=SIDE)
        images = [imager.solve(reference + unit, reference) for unit in np.eye(len(reference))]
        x, y, _ = imager.get_grid()
        places = [(Y - y.min()) / (y[1, 0] - y[0, 0]), (X - x.min()) / (x[0, 1] - x[0, 0])]
        squares = np.real(images).reshape(-1, SIDE, SIDE)
        return np.array([ndimage.map_coordinates(s, places, order=1) for s in squares]) * INSIDE

    return matrix


def noise_figure(matrix, change):
    """The data's signal-to-noise ratio over the image's, for a central target and white noise."""
    pixels = matrix[:, INSIDE]
    image_noise = np.sqrt(np.mean(np.sum(pixels**2, axis=0)))
    return np.abs(change).mean() / (np.abs(change @ pixels).mean() / image_noise)


def figures(matrix, changes):
    """The five figures over all places."""
    rows = []
    for place, image in zip(PLACES, np.tensordot(changes, matrix, 1), strict=True):
        blob = image >= image.max() / 4
        centre = np.array([X[blob].mean(), Y[blob].mean()])
        radius = np.sqrt(blob.sum() / np.pi) * 2 / SIDE
        circle = np.hypot(X - centre[0], Y - centre[1]) <= radius
        rows.append(
            [
                image.sum(),
                abs(np.linalg.norm(place) - np.linalg.norm(centre)),
                np.sqrt(blob.sum() / INSIDE.sum()),
                np.sum(blob & ~circle) / blob.sum(),
                -image[~circle & (image < 0)].sum() / image[circle].sum(),
            ]
        )
    amplitudes, *others = np.transpose(rows)
    names = ("amplitude", "position error", "resolution", "shape deformation", "ringing")
    values = [amplitudes.std() / abs(amplitudes.mean()), *np.mean(others, axis=1)]
    return {name: round(float(value), 4) for name, value in zip(names, values, strict=True)}


def at_noise_figure(matrix, changes, bracket):
    """The figures with the regularisation, within ``bracket``, that gives ``NOISE_FIGURE``."""

    def excess(logarithm):
        return noise_figure(matrix(np.exp(logarithm)), changes[0]) - NOISE_FIGURE

    weight = float(np.exp(optimize.brentq(excess, *np.log(bracket), xtol=0.01)))
    return figures(matrix(weight), changes) | {"regularisation": weight}


def main():
    reference, frames = simulated_frames()
    ours = at_noise_figure(our_matrix(reference, frames), frames - reference, (0.01, 30))
    theirs = at_noise_figure(pyeit_matrix(reference), frames - reference, (1e-6, 10))
    print(json.dumps({"inverse_fem": ours, "pyEIT": theirs}, indent=1))


if __name__ == "__main__":
    main()
