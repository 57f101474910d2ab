"""The warnings that arise while a problem is read. They become doubts of its results."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

_SOLVERS = Path(__file__).parents[1] / "fem" / "solvers"
"""Warnings from this folder are about speed and options, and cast no doubt on an answer."""


@contextmanager
def recording_cautions(comm: MPI.Comm) -> Iterator[list[str]]:
    """Yield a list that holds the warnings of all ranks once the block has ended. Collective.

    Each warning is still given, at that end. One that a filter hides is recorded too.
    """
    cautions: list[str] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            yield cautions
    finally:
        distinct = {str(warning.message): warning for warning in caught}
        for warning in distinct.values():
            warnings.warn_explicit(
                warning.message, warning.category, warning.filename, warning.lineno
            )
    texts = [text for text, warning in distinct.items() if _casts_doubt(warning)]
    cautions += dict.fromkeys(text for of_rank in comm.allgather(texts) for text in of_rank)


def _casts_doubt(warning: warnings.WarningMessage) -> bool:
    is_from_solver = Path(warning.filename).is_relative_to(_SOLVERS)
    return issubclass(warning.category, UserWarning) and not is_from_solver
