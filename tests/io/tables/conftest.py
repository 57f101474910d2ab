"""The last two stages need a problem file's keys, so their tests share the study's fixtures."""

from tests.study.conftest import problem, read, settings_of, write

__all__ = ["problem", "read", "settings_of", "write"]
