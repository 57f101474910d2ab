"""``--no-shortcuts`` holds while a command runs."""

import pytest

from inverse_fem.cli.main import main
from inverse_fem.core.shortcuts import shortcuts_allowed


@pytest.mark.parametrize("command", ["run", "check", "simulate", "compare", "eit"])
def test_the_flag_turns_the_shortcuts_off_for_the_command(monkeypatch, command):
    seen = []
    handler = "eit.run" if command == "eit" else f"commands.{command}"
    monkeypatch.delenv("INVERSE_FEM_SHORTCUTS", raising=False)
    monkeypatch.setattr(
        f"inverse_fem.cli.{handler}", lambda _: seen.append(shortcuts_allowed()) or 0
    )
    assert main([command, "file", "--no-shortcuts"]) == 0
    assert main([command, "file"]) == 0
    assert seen == [False, True]
