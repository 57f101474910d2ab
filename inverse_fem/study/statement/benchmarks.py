"""The kinds that come from papers and benchmarks, in words and symbols."""

from inverse_fem.io.settings import Settings
from inverse_fem.report.statement import Constraint, Statement, Symbol
from inverse_fem.study.statement.wording import as_written

_NORMAL = Symbol("n", "outward normal")


def _sought(name: str, meaning: str) -> Symbol:
    return Symbol(name, meaning, "the unknown", ["parameter"])


def _stated(name: str, meaning: str, table: Settings, key: str) -> Symbol:
    return Symbol(name, meaning, as_written(table.value(key)))


def diagonal(model: Settings) -> Statement:
    """Describe the diagonal operator."""
    return Statement(
        "A diagonal operator, from Hubmer and Ramlau. It squares the first entries.",
        ["yₙ = xₙ²/n for n ≤ M", "yₙ = xₙ/n for n > M"],
        symbols=[
            Symbol("y", "the readings"),
            _sought("x", "a list of numbers, counted from 1"),
            _stated("M", "how many entries are squared", model, "quadratic"),
        ],
    )


def autoconvolution() -> Statement:
    """Describe the periodic auto-convolution."""
    return Statement(
        "The auto-convolution of a periodic function, from Hubmer and Ramlau.",
        ["y(s) = ∫₀¹ x(s − t) x(t) dt"],
        symbols=[
            Symbol("y", "the readings, at the nodes of an even grid"),
            _sought("x", "a piecewise linear function of period 1"),
        ],
    )


def sensor_network(slope: float, threshold: float) -> Statement:
    """Describe the network that predicts one gas sensor."""
    activation = f"slope 1 between ±{threshold:g}, and {slope:.4g} beyond"
    return Statement(
        "A network of one layer, which predicts one gas sensor from fourteen others.",
        ["yᵢ = σ(W·zᵢ + b)"],
        symbols=[
            Symbol("yᵢ", "the predicted sensor in row i of the recording"),
            Symbol("zᵢ", "the other sensors in that row"),
            _sought("W, b", "the weights and the bias"),
            Symbol("σ", "the activation", activation),
        ],
    )


def eit_square() -> Statement:
    """Describe continuum EIT on a square."""
    currents = "cos 2πs or cos 4πs along one side in each experiment, and 0 on the others"
    return Statement(
        "Electrical impedance tomography without electrodes. The potential is read on the whole "
        "boundary, less its mean there.",
        ["∇·(γ ∇u) = 0"],
        [Constraint("on the whole boundary", "γ ∂u/∂n = g", "given current")],
        [
            Symbol("u", "the state: the electric potential"),
            _sought("γ", "conductivity, constant in each cell"),
            Symbol("g", "current density", currents),
            _NORMAL,
        ],
    )


def eit_tank(model: Settings) -> Statement:
    """Describe the complete electrode model on a disk."""
    keys = ("electrodes", "coverage", "currents", "measurements", "driven")
    return Statement(
        "Electrical impedance tomography of a round tank, by the complete electrode model.",
        ["∇·(σ ∇u) = 0"],
        [
            Constraint("on electrode l", "u + z σ ∂u/∂n = Uₗ", "contact with a perfect conductor"),
            Constraint("over electrode l", "∫ σ ∂u/∂n ds = Iₗ", "given current"),
            Constraint("between the electrodes", "σ ∂u/∂n = 0", "insulated"),
        ],
        [
            Symbol("u", "the state: the electric potential"),
            _sought("σ", "conductivity"),
            _stated("z", "contact impedance", model, "contact"),
            Symbol("Uₗ, Iₗ", "the voltage and the current of an electrode"),
            _NORMAL,
        ],
        facts={"electrodes": as_written({key: model.value(key) for key in keys})},
    )


def nonsmooth() -> Statement:
    """Describe the semilinear equation with a kink."""
    return Statement(
        "A semilinear equation that is not differentiable, from Clason and Nhu.",
        ["−Δy + max(0, y) = u"],
        [Constraint("on the whole boundary", "y = 0", "fixed value")],
        [Symbol("y", "the state"), _sought("u", "source")],
    )
