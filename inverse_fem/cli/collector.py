"""Python's cycle collector, kept from the start and the end of a command.

Imports make some 300,000 objects that last. Searching those for garbage, again and again and once
more at exit, takes a fifth of a small run.
"""

import atexit
import gc
import resource

_USUAL = gc.get_threshold()

_SMALL_KILOBYTES = 250_000
"""A process that has stayed below this size has no garbage that is worth a search."""


def pause() -> None:
    """Collect rarely from now on, and not at exit. Only for a process that runs one command."""
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)


def resume() -> None:
    """Collect as usual, now that the work begins."""
    if gc.get_threshold() != _USUAL:
        if resource.getrusage(resource.RUSAGE_SELF).ru_maxrss > _SMALL_KILOBYTES:
            gc.collect()
        gc.freeze()
        gc.set_threshold(*_USUAL)
