"""The last two stages need a problem file's keys, so their tests share the study's fixtures."""

from tests.study.conftest import read, settings_of, write

__all__ = ["read", "settings_of", "write"]
