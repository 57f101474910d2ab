"""Install the conda packages of an environment file into a folder, with no conda.

``environment.py`` runs this file with py-rattler and PyYAML on the path::

    python conda_prefix.py environment.yml .venv
"""

import asyncio
import os
import sys
from pathlib import Path

import yaml
from rattler import PrefixRecord, VirtualPackage, install, solve


async def create(environment_file: Path, prefix: Path) -> None:
    """Solve the environment, and bring the prefix up to date with the solution."""
    environment = yaml.safe_load(environment_file.read_text())
    channels = [channel for channel in environment["channels"] if channel != "nodefaults"]
    packages = [entry for entry in environment["dependencies"] if isinstance(entry, str)]
    installed = [PrefixRecord.from_path(path) for path in prefix.glob("conda-meta/*.json")]
    records = await solve(
        channels,
        packages,
        locked_packages=installed,
        virtual_packages=VirtualPackage.detect(),
    )
    await install(records, prefix, execute_link_scripts=False, show_progress=sys.stderr.isatty())


def main() -> int:
    """Install what the command line names, and return the exit status."""
    try:
        asyncio.run(create(Path(sys.argv[1]), Path(sys.argv[2]).absolute()))
    except Exception as error:  # Rattler's errors have no common base class.
        print(f"{type(error).__name__}: {error}", file=sys.stderr, flush=True)
        return 1
    return 0


if __name__ == "__main__":
    # Rattler's threads sometimes abort Python while it shuts down, so the process ends before that.
    os._exit(main())
