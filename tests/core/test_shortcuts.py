"""The three ways to turn the shortcuts off."""

import pytest

import inverse_fem as ifem
from inverse_fem.core.shortcuts import shortcuts_allowed


@pytest.fixture(autouse=True)
def no_setting(monkeypatch):
    monkeypatch.delenv("INVERSE_FEM_SHORTCUTS", raising=False)


def test_blocks_nest_and_an_error_ends_them():
    assert shortcuts_allowed()
    with ifem.no_shortcuts():
        with pytest.raises(KeyError), ifem.no_shortcuts():
            raise KeyError
        assert not shortcuts_allowed()
    assert shortcuts_allowed()


@pytest.mark.parametrize(("setting", "allowed"), [("0", False), ("1", True), ("", True)])
def test_the_environment_sets_the_switch(monkeypatch, setting, allowed):
    monkeypatch.setenv("INVERSE_FEM_SHORTCUTS", setting)
    assert shortcuts_allowed() is allowed
    with ifem.no_shortcuts():
        assert not shortcuts_allowed()


def test_a_setting_that_is_not_understood_is_refused(monkeypatch):
    monkeypatch.setenv("INVERSE_FEM_SHORTCUTS", "off")
    with pytest.raises(ifem.InputError, match="must be 0 or 1, not 'off'"):
        shortcuts_allowed()
