"""The tables that say how the problem is solved."""

from typing import Annotated, Literal

from inverse_fem.io.schema import Boolean, Integer, Number, Table, expecting, key, one_of

_PENALTIES = ("l2", "h1", "tv", "sparse", "matern", "seminorm", "differences")
_RULES = ("auto", "discrepancy", "nesterov", "plateau", "steps")


class MethodKeys(Table):
    """The settings of a method. Their defaults are those of its constructor."""

    tau: Number = key("The run stops once the residual is below τ times the noise level.")
    max_iterations: Integer = key("The most steps.")
    starts: Integer = key("From how many starts a few numbers are fitted, by least squares or MAP.")
    continuation: Boolean = key(
        "Whether the start comes from the lowest frequencies. It does for `helmholtz`."
    )
    radius: Number = key("The radius of the ball around the first guess that iterates stay in.")
    line_search: Boolean = key("Whether a step is shortened until the misfit falls.")
    balanced: Boolean = key("Whether several unknowns are scaled to weigh alike.")
    inertia: Number = key("The share of the last step that is added to the next.")
    safeguard: Number = key("The budget of safeguarded inertia.")

    penalty: Annotated[str, one_of(_PENALTIES)] = key("The norm in which steps are small.", "l2")
    weight: Number = key("The penalty's weight.")
    order: Integer = key("The order of `seminorm` or `differences`; 0 means `l2`.")
    length: Number = key("The length scale of `h1`, `sparse` or `matern`.")
    smoothing: Number = key("The smoothing of `tv` or `sparse`.")
    sparsity: Number = key("`sparse`: the weight that keeps the background at the first guess.")
    sharpness: Number = key("`sparse`: how much less a steep edge costs than a gentle one.")
    enclosed: Boolean = key("`sparse`: whether a jump at the mesh's border counts as an edge.")
    vertical: Number = key("The factor on the slope along the last axis, in `h1` or `tv`.")
    deviation: Number = key("The standard deviation of `matern`.")
    angle: Number = key("The angle of the axes of `matern`.")
    level: Boolean = key("Whether `matern` keeps its deviation up to the boundary.")

    krylov_tolerance: Number = key("The relative tolerance of the inner iteration.")
    krylov_max_iterations: Integer = key("The most inner iterations in a step.")
    krylov_precondition: Boolean = key("Whether the inner iteration is preconditioned.")

    damping: Number = key(
        "The first damping, for `range-relaxed`, `geometric`, `gauss-newton`, `inertial` and "
        "`bouligand-lm`."
    )
    ratio: Number = key("The factor on the damping from one step to the next, for the same.")
    nonlinearity: Number = key("`range-relaxed`: the constant of the tangential cone condition.")
    progress: Number = key("`range-relaxed`: the least share of its way that a step must go.")
    least_ratio: Number = key("`range-relaxed`: the smallest factor on the damping.")
    eager: Boolean = key("`range-relaxed`: whether to aim low after a step that was as foreseen.")
    contraction: Number = key("`hanke`: the share of the squared residual that a step leaves.")
    factor: Number = key("`singular-scaling`: the factor on the squared residual in the damping.")
    step_size: Number = key("The step size of the gradient methods.")
    friction: Number = key("`nesterov`: how slowly the momentum builds up.")
    tolerance: Number = key(
        "`least-squares`, `map` and `evidence`: how near the minimum is near enough."
    )
    model_error: Boolean = key("`evidence`: whether the misfit is model error, and not noise.")
    least_noise: Number = key("`evidence`: the noise is taken to be at least this.")
    newton: Boolean = key("`map`: whether second derivatives may be used.")


class Stop(Table):
    """When the iteration stops."""

    rule: Annotated[str, one_of(_RULES)] = key("The stopping rule.", "auto")
    gradient: Number = key("`auto`, for exact data: the tolerance of the gradient.")
    change: Number = key("`auto`, for exact data: the tolerance of the step.")
    tau: Number = key("`discrepancy` and `nesterov`: the factor τ; by default the method's.")
    linear: Number = key("`nesterov` needs this coefficient of its threshold's linear term.")
    quadratic: Number = key("`nesterov` needs this coefficient of its quadratic term.")
    friction: Number = key("`nesterov`: the friction that the threshold assumes.")
    flatness: Number = key("`plateau`: the slope of the residual below which a plateau begins.")
    decades: Number = key("`plateau`: for how many decades the plateau must last.")
    steps: Number = key("`steps` needs this number of steps.")


class Check(Table):
    """The check of the mesh and the time steps."""

    refine: Integer = key("How many times finer the check's mesh and time steps are.", 2)
    enabled: Boolean = key("Whether the mesh and the time steps are checked at all.", True)
    until_fine: Boolean = key("Whether to refine and refit until they no longer matter.", False)


class Ranks(Table):
    """How several ranks share the work."""

    copies: Annotated[int | Literal["auto"], expecting("'auto' or a whole number from 1")] = key(
        "How many copies of the model the ranks hold, or `auto`, which the commands use."
    )
