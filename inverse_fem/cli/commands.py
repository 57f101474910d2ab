"""Each command from its arguments to its exit status. The work is in ``study.commands``.

A command imports its work when it is called, so that none pays for the imports of another.
"""

import shlex
from argparse import Namespace
from pathlib import Path

from inverse_fem.cli.console import say
from inverse_fem.core.status import Status


def run(arguments: Namespace) -> int:
    """Solve a problem, and print the outcome."""
    from inverse_fem.cli.progress import ProgressTable
    from inverse_fem.report.data_labels import outliers
    from inverse_fem.study.commands.run import run_problem

    overrides = list(arguments.set)
    if arguments.check_mesh:
        overrides[:0] = ["check.refine=2", "check.enabled=true"]
    if arguments.refine_mesh:
        overrides[:0] = ["check.until_fine=true", "check.enabled=true"]

    done = run_problem(
        arguments.problem,
        overrides,
        out=arguments.out,
        overwrite=arguments.overwrite,
        resume=arguments.resume,
        callback=None if arguments.quiet else ProgressTable(),
        notify=say,
    )
    result = done.result
    problem = done.problem
    say(result)
    for line in done.lines:
        say(line)
    if not result.converged and result.status is not Status.INTERRUPTED:
        for outlier in outliers(problem.model, problem.data, result.fitted, problem.noise_std):
            say(f"{'worst fit':<15}{outlier}")
    advice = "; continue with --resume" if result.status is Status.INTERRUPTED else ""
    say(f"Results are in {done.folder}{advice or '; open report.html'}")
    return 0 if result.converged else 1


def compare(arguments: Namespace) -> int:
    """Run several methods on the same data, and print a row for each."""
    from inverse_fem.cli.progress import MethodTable
    from inverse_fem.study.commands.compare import compare_methods, split_entries

    results, folder = compare_methods(
        arguments.problem,
        arguments.set,
        methods=arguments.methods or (),
        out=arguments.out,
        overwrite=arguments.overwrite,
        callback=MethodTable(split_entries(arguments.methods or ())),
        notify=say,
    )
    say(f"Results are in {folder}")
    return 0 if all(result.converged for result in results.values()) else 1


def check(arguments: Namespace) -> int:
    """Test the derivatives, and print the outcomes."""
    from inverse_fem.study.commands.check import check_problem

    tests = check_problem(arguments.problem, arguments.set)
    for test in tests:
        say(test)
    return 0 if all(test.passed for test in tests) else 1


def simulate(arguments: Namespace) -> int:
    """Write noisy data, and print the command that uses it."""
    from inverse_fem.study.commands.simulate import simulate_problem

    file, overrides = simulate_problem(
        arguments.problem,
        arguments.set,
        out=arguments.out,
        overwrite=arguments.overwrite,
        notify=say,
    )
    say(f"Wrote simulated data to {file}. Reconstruct from it with")
    say(f"  {_run_command(arguments.problem, overrides)}")
    return 0


def init(arguments: Namespace) -> int:
    """Write a problem to start from, and print the command that runs it."""
    from inverse_fem.study.commands.init import init_problem

    *files, last = init_problem(arguments.folder, arguments.template)
    say(f"Wrote {', '.join(file.name for file in files)} and {last.name}. Next:")
    say(f"  {_run_command(files[0], [])}")
    return 0


def list_names(_: Namespace) -> int:
    """Print the shipped problems and the methods."""
    from inverse_fem.io.text import read_toml
    from inverse_fem.study.catalogue import shipped_problems
    from inverse_fem.study.methods import METHODS

    say("Problems")
    for name, path in shipped_problems().items():
        say(f"  {name:<21}{read_toml(path).get('description', '')}")

    say("\nMethods, for --set method.name=NAME")
    for name, constructor in METHODS.items():
        summary = (constructor.__doc__ or "").splitlines()[0]
        say(f"  {name:<21}{summary.replace('``', '')}")
    return 0


def _run_command(problem: str | Path, overrides: list[str]) -> str:
    """Return a command line that a shell splits into the words meant, whatever they hold."""
    name = f"./{problem}" if str(problem).startswith("-") else str(problem)
    settings = (word for override in overrides for word in ("--set", override))
    return shlex.join(["inverse-fem", "run", name, *settings])
