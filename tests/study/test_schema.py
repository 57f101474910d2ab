"""The schemas accept every shipped file, refuse mistakes at once, and are what the manual shows."""

import re
import tomllib

import pytest

import inverse_fem as ifem
from inverse_fem.eit.instruments.device import built_in_names, describe
from inverse_fem.io.schema import words_of
from inverse_fem.study.catalogue import shipped_problems
from inverse_fem.study.kinds import KINDS_WITHOUT_DOLFINX
from inverse_fem.study.kinds.on_meshes import KINDS
from inverse_fem.study.methods import _PENALTIES, _RULES, METHODS, constructor_options
from inverse_fem.study.schema.__main__ import json_schema
from inverse_fem.study.schema.model import SHIPPED_KINDS
from inverse_fem.study.schema.problem import problem_settings
from inverse_fem.study.schema.solving import MethodKeys, Stop
from scripts.key_reference import MARKED, PAGES, TABLES, with_current_keys
from tests.conftest import ROOT

TEMPLATES = ROOT / "inverse_fem" / "study" / "commands" / "templates"
DIAGONAL = 'model = { kind = "diagonal", size = 4 }|parameter.truth = 1|'


def checked(keys):
    return problem_settings(tomllib.loads(keys.replace("|", "\n")), "p.toml")


def test_every_shipped_file_is_accepted():
    for path in [*shipped_problems().values(), *TEMPLATES.rglob("*.toml")]:
        problem_settings(tomllib.loads(path.read_text("utf-8")), path)
    for name in built_in_names():
        assert ifem.read_device(name).name == name


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("noise.levle = 1", "noise.levle is not a known key; did you mean 'level'?"),
        ("max_rank = 1", "max_rank is not a known key; did you mean 'uncertainty.max_rank'?"),
        ("model.conductivty = 1", "model.conductivty is not a known key; did you mean 'conduc"),
        ("method.hanke.ration = 1", "method.hanke.ration is not a known key; did you mean 'ratio'"),
        ("unknowns.k.prior.maen = 1", "unknowns.k.prior.maen is not a known key; did you mean"),
        ('sensors."T.1".ovre = 1', "sensors.T.1.ovre is not a known key; did you mean 'over'?"),
        ("model.sources = [{ at = 1 }, { at = 2, rat = 1 }]", "model.sources[2].rat is not a"),
        ("model.sources = { rate = 1 }", "model.sources.at is missing"),
        (
            'model.boundary = [{ kind = "flux", regoin = 1 }]',
            "model.boundary[1].region is missing; is 'model.boundary[1].regoin' a misspelling",
        ),
        ("model.boundary = 3", "model.boundary must be tables, [[model.boundary]], not 3"),
        ("model.boundary = [3]", "model.boundary must be tables, [[model.boundary]], not [3]"),
        ("mesh = 3", "mesh must be a table, [mesh], not 3"),
        ("series.T = 3", "series.T must be a table, [series.T], not 3"),
        ("time.steps = 2.5", "time.steps must be a whole number, not 2.5"),
        ("time.end = true", "time.end must be a number, not true"),
        ('mesh.size = [1, "a"]', "mesh.size must be a number or a list of numbers, not [1, 'a']"),
        ("constants.a = [1]", "constants.a must be a number or a formula, not [1]"),
        ('stop.rule = "plato"', "stop.rule cannot be 'plato'; did you mean 'plateau'?"),
        ("format_version = 2|novelty = 1", "format_version is 2; this release reads 1"),
    ],
)
def test_the_schema_alone_names_a_mistake(keys, message):
    with pytest.raises(ifem.InputError, match=f"^p.toml: {re.escape(message)}"):
        checked(keys)


def test_values_are_read_as_written_and_absent_ones_from_the_schema():
    settings = checked('units.time = "s"|time.end = "2 min"|method.name = "Range_Relaxed"')
    assert settings.number("time.end") == 120
    assert settings.value("method.name") == "Range_Relaxed"
    assert settings.choice("method.name") == "range-relaxed"
    assert settings.integer("time.steps") == 50
    assert settings.integer("time.steps", 7) == 7
    assert settings.table("time").keys() == ["end"]
    with pytest.raises(ifem.InputError, match=r"data\.file is missing"):
        settings.path("data.file")


def test_keys_of_a_box_are_not_judged_beside_a_mesh_file():
    checked('mesh = { file = "a.msh", cell_type = "triangle" }')
    with pytest.raises(ifem.InputError, match="cell_type cannot be 'triangle'"):
        checked('mesh.cell_type = "triangle"')


def test_an_override_of_none_takes_a_key_out():
    assert ifem.load_problem("diagonal", {"parameter.lower": None}).bounds is None


def test_reading_a_key_that_the_schema_lacks_is_a_bug():
    settings = checked('unknowns.k.start = 1|model.sources = [{ at = 1 }]|model.kind = "heat"')
    (source,) = settings.tables("model.sources")
    for table in (settings, settings.table("time"), settings.table("unknowns.k"), source):
        with pytest.raises(LookupError, match="colour is read, but the schema lacks it"):
            table.number("colour", None)


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ("time.steps = 5", "time.steps"),
        ('method = { name = "hanke", damping = 1 }', "method.damping"),
        ("method.hanke.damping = 1", "method.hanke.damping"),
        ("stop.flatness = 0.02", "stop.flatness"),
        ("constants.a = 1", "constants.a"),
    ],
)
def test_a_legal_key_without_an_effect_is_refused(problem, keys, key):
    checked(DIAGONAL + keys)
    with pytest.raises(ifem.InputError, match=f": {key} has no effect"):
        problem(DIAGONAL + keys)


def test_a_key_of_another_body_is_refused_in_a_device():
    values = {"base": "kit4", "electrodes": {"places": [[0, 1], [1, 0], [-1, 0]]}}
    with pytest.raises(ifem.InputError, match=r"electrodes\.places has no effect"):
        describe("device", values)


def test_the_schema_lists_the_kinds_penalties_and_rules_that_exist():
    assert set(SHIPPED_KINDS) <= {*KINDS, *KINDS_WITHOUT_DOLFINX}
    assert set(words_of(MethodKeys.model_fields["penalty"])) == set(_PENALTIES)
    assert set(words_of(Stop.model_fields["rule"])) == {"auto", *_RULES}
    for penalty in _PENALTIES.values():
        assert {o.name for o in constructor_options(penalty())} <= set(MethodKeys.model_fields)
    for rule in _RULES.values():
        assert {o.name for o in constructor_options(rule)} <= set(Stop.model_fields)


def test_a_new_methods_arguments_become_keys(monkeypatch):
    def deep(*, depth: int = 3, **parts):
        return ifem.Landweber(**parts)

    monkeypatch.setitem(METHODS, "deep", deep)
    checked('method = { name = "deep", depth = 2, deep.depth = 4 }')
    with pytest.raises(ifem.InputError, match=r"method\.depth must be a whole number"):
        checked("method.depth = 2.5")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual_is_current(page):
    text = page.read_text("utf-8")
    assert with_current_keys(text) == text, "run: python scripts/key_reference.py"


def test_the_manual_shows_every_table():
    shown = {name for page in PAGES for name in MARKED.findall(page.read_text("utf-8"))}
    assert set(TABLES) - shown == {"ArrayInFile"}  # The page has it in its examples.


def test_the_json_schemas_describe_the_keys():
    tables = json_schema("problem")["$defs"]
    steps = tables["Time"]["properties"]["steps"]
    assert (steps["type"], steps["default"]) == ("integer", 50)
    assert tables["Time"]["additionalProperties"] is False
    assert tables["Method"]["properties"]["name"]["enum"] == list(METHODS)
    assert "default" not in tables["Time"]["properties"]["end"]
    tank = json_schema("device")["$defs"]["TankTable"]
    assert tank["properties"]["radius"]["description"] == "The radius."
    assert "required" not in tank  # A base may give the radius.
