"""Runs the command line, with a mishap at a chosen moment that no clock decides.

    python -m tests.mishaps MISHAP MOMENT FOLDER WORDS...

The moments are the times at which the run opens, renames or removes a file in the folder. They
are counted from 1. A run that ends without its mishap prints how many moments it had.
"""

import os
import signal
import sys

from inverse_fem.cli.main import main

FILE_EVENTS = ("open", "os.rename", "os.remove")


def close_the_output():
    reading_end, writing_end = os.pipe()
    os.close(reading_end)
    os.dup2(writing_end, sys.stdout.fileno())


def run(mishap, moment, folder, words):
    moments = 0

    def count(event, arguments):
        nonlocal moments
        if event not in FILE_EVENTS or not str(arguments[0]).startswith(folder):
            return
        moments += 1
        if moments != moment:
            return
        if mishap == "closed-output":
            close_the_output()
        else:
            signal.raise_signal(signal.Signals[mishap])

    sys.addaudithook(count)
    status = main([*words, "--out", folder])
    if moments < moment:
        print(moments)
    return status


if __name__ == "__main__":
    sys.exit(run(sys.argv[1], int(sys.argv[2]), sys.argv[3], sys.argv[4:]))
