"""The exact fields that one cylinder or one sphere scatters, as series."""

import numpy as np
from scipy import special

ORDERS = np.arange(40)


def _coefficients(functions, k, radius, body):
    """Return the outgoing wave of each order. ``body`` is "metal", "hard" or a relative ε."""
    regular, regular_slope, outgoing, outgoing_slope = functions
    x = k * radius
    if body == "metal":
        return -regular(x) / outgoing(x)
    ratio = 0.0
    if body != "hard":
        index = np.sqrt(complex(body))
        ratio = index * regular_slope(index * x) / regular(index * x)
    return (ratio * regular(x) - regular_slope(x)) / (outgoing_slope(x) - ratio * outgoing(x))


def cylinder(k, centre, radius, body, receivers, sources=None, directions=None):
    """Return the scattered field outside a cylinder, by source and receiver."""
    n = ORDERS[: int(abs(k) * radius) + 14]
    functions = [
        lambda x, f=f: f(n, x) for f in (special.jv, special.jvp, special.hankel1, special.h1vp)
    ]
    weights = _coefficients(functions, k, radius, body) * np.where(n, 2, 1)
    to = (np.asarray(receivers) - centre) @ [1, 1j]
    if sources is None:
        start = np.asarray(directions) @ [1, 1j]
        incoming = np.exp(1j * k * np.asarray(directions) @ centre)[:, None] * 1j**n
    else:
        start = (np.asarray(sources) - centre) @ [1, 1j]
        incoming = 0.25j * special.hankel1(n, k * abs(start)[:, None])
    cosines = np.cos(n * np.angle(to / start[:, None])[..., None])
    outgoing = special.hankel1(n, k * abs(to)[:, None])
    return np.einsum("n,sn,rn,srn->sr", weights, incoming, outgoing, cosines)


def sphere(k, centre, radius, body, receivers, sources):
    """Return the scattered field outside a sphere, by source and receiver."""
    n = ORDERS[: int(abs(k) * radius) + 10]

    def regular(x, slope=False):
        return special.spherical_jn(n, x, slope)

    def outgoing(x, slope=False):
        return regular(x, slope) + 1j * special.spherical_yn(n, x, slope)

    functions = (regular, lambda x: regular(x, True), outgoing, lambda x: outgoing(x, True))
    weights = 1j * k / (4 * np.pi) * (2 * n + 1) * _coefficients(functions, k, radius, body)
    offsets = [np.asarray(places) - centre for places in (sources, receivers)]
    start, end = (np.linalg.norm(offset, axis=1, keepdims=True) for offset in offsets)
    cosines = (offsets[0] / start) @ (offsets[1] / end).T
    legendre = special.eval_legendre(n, cosines[..., None])
    return np.einsum("n,sn,rn,srn->sr", weights, outgoing(k * start), outgoing(k * end), legendre)


def ring(count, radius=1.0, turn=0.0):
    """Return evenly spaced points on a circle about the origin."""
    angles = turn + 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])
