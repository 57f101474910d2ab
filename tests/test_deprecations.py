"""A deprecation that the project's code causes fails a test, and one within a library does not."""

import subprocess
import sys

import pytest

from tests.commands import environment

CATEGORIES = ["DeprecationWarning", "PendingDeprecationWarning", "FutureWarning"]


def warning_in(module, category):
    """Return code that gives a warning which points at a module."""
    return f"import warnings; warnings.warn_explicit('old', {category}, 'a.py', 1, {module!r})"


@pytest.mark.parametrize("category", CATEGORIES)
def test_our_own_deprecations_are_errors(category):
    with pytest.raises(Warning, match="old"):
        exec(warning_in("inverse_fem.io.dates", category))


@pytest.mark.parametrize("category", CATEGORIES)
@pytest.mark.parametrize(("module", "status"), [("inverse_fem.io.dates", 1), ("meshio.med", 0)])
def test_a_subprocess_has_the_same_rule(category, module, status):
    command = [sys.executable, "-c", warning_in(module, category)]
    assert subprocess.run(command, env=environment(), capture_output=True).returncode == status
