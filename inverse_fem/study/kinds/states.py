"""The table ``[model.states]``: the names of a diffusion model's states."""

import unicodedata

from inverse_fem.io.settings import Settings
from inverse_fem.study.formulas import WORDS
from inverse_fem.study.schema.model import StateKeys
from inverse_fem.study.setup import Setup

MAX_STATES = 20
"""A model may have this many states."""


def state_tables(setup: Setup) -> dict[str, Settings]:
    """Return the table of each named state. A model whose one state is u has none."""
    model = setup.model
    states = model.table("states")
    names = states.keys()
    if not names:
        return {}
    if len(names) > MAX_STATES:
        raise model.error("states", f"has more than the limit of {MAX_STATES} states")
    for key in StateKeys.model_fields:
        if key in model:
            raise model.error(key, f"belongs to a state, as in model.states.{names[0]}.{key}")
    if "solution" in model:
        raise model.error("solution", "is for a model without model.states")
    if not setup.settings.table("unknowns").keys():
        raise model.error("states", "needs the table [unknowns] to say what is sought")
    for name in names:
        _check_name(setup.settings, states, name)
    return {name: states.table(name) for name in names}


def _check_name(settings: Settings, states: Settings, name: str) -> None:
    """A state's name must be one that a formula can hold, and must mean nothing else."""
    is_plain = name.isidentifier() and unicodedata.normalize("NFKC", name) == name
    if not is_plain or name.startswith("_"):
        raise states.error(name, "must be a name of letters, digits and _, a letter first")
    if name in (*"xyzt", *WORDS):
        raise states.error(name, f"has a meaning in formulas already; call it {name}_1")
    experiments = settings.table("experiments")
    tables = {key: settings.table(key) for key in ("constants", "series", "unknowns")}
    tables |= {f"experiments.{key}": experiments.table(key) for key in experiments}
    for key, table in tables.items():
        if name in list(table):
            raise states.error(name, f"is a name in [{key}] too")
