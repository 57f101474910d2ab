"""Build ``.venv``, with DOLFINx, PETSc, MPI, the development tools and inverse_fem itself.

This file needs only Python 3.10 and its standard library. It installs conda-forge's DOLFINx, as
``environment.yml`` describes it, and takes the community wheel if that cannot be done. An existing
``.venv`` keeps its build and is brought up to date.

Variables:
    DOLFINX_BUILD: ``conda`` or ``wheel`` insists on that build.
    PYTHON: The interpreter for the wheel, which needs Python 3.12 to 3.14.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import urllib.parse
import urllib.request
import venv
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PREFIX = ROOT / ".venv"

# These read environment.yml and install its packages. They are thrown away afterwards.
INSTALLER_PACKAGES = ("py-rattler==0.28.0", "pyyaml>=6")

PIP_INSTALL = ("install", "--quiet", "--disable-pip-version-check")

# The wheels exist for these versions, and forms are compiled against Python's headers.
SUITS_THE_WHEEL = """
import ensurepip, pathlib, sys, sysconfig
assert (3, 12) <= sys.version_info[:2] <= (3, 14)
assert pathlib.Path(sysconfig.get_path("include"), "Python.h").exists()
"""

# A conda environment has no ``activate`` of its own, so it gets that of a virtual environment.
WRITE_ACTIVATE = """
import sys, venv
builder = venv.EnvBuilder()
builder.setup_scripts(builder.ensure_directories(sys.prefix))
"""


class SetupError(Exception):
    """The environment cannot be built. The message says why, and what would help."""


def main() -> None:
    """Build the environment that the user asks for, or else the best one that can be had."""
    wanted = os.environ.get("DOLFINX_BUILD") or None
    if wanted not in (None, "conda", "wheel"):
        raise SetupError(f"DOLFINX_BUILD is {wanted!r}, but must be 'conda' or 'wheel'.")
    present = present_build()
    if wanted and present and wanted != present:
        raise SetupError(f".venv holds the {present} build. Remove it to get the {wanted} build.")

    build = wanted or present
    if build == "wheel":
        install_wheel_build()
    elif build == "conda":
        install_conda_build()
    else:
        install_either_build()


def present_build() -> str | None:
    """Return the build that ``.venv`` holds, or None if it holds none."""
    if any(PREFIX.glob("conda-meta/*.json")):
        return "conda"
    if (PREFIX / "pyvenv.cfg").exists():
        return "wheel"
    return None


def install_either_build() -> None:
    """Install conda-forge's build, or say why that failed and install the wheel."""
    is_new = not PREFIX.exists()
    try:
        install_conda_packages()
    except SetupError as error:
        if not is_new:
            raise
        print(f"{error}\nTaking the community wheel of DOLFINx instead.", flush=True)
        shutil.rmtree(PREFIX, ignore_errors=True)
        install_wheel_build()
    else:
        install_project("dev")


def install_conda_build() -> None:
    """Install conda-forge's build, and the project on top of it."""
    install_conda_packages()
    install_project("dev")


def install_conda_packages() -> None:
    """Make ``.venv`` a conda environment that is activated like a virtual environment."""
    print("Installing conda-forge's DOLFINx, PETSc, MPI and compiler into .venv", flush=True)
    failure = "DOLFINx could not be installed from conda-forge, for the reason above."
    with tempfile.TemporaryDirectory() as scratch:
        installer = Path(scratch, "installer")
        pip = pip_command(Path(scratch))
        run([*pip, *PIP_INSTALL, "--target", installer, *INSTALLER_PACKAGES], failure)
        script = ROOT / "scripts" / "conda_prefix.py"
        command = [sys.executable, script, ROOT / "environment.yml", PREFIX]
        run(command, failure, {"PYTHONPATH": str(installer)})
    run([PREFIX / "bin" / "python", "-c", WRITE_ACTIVATE], "Writing .venv/bin/activate failed.")


def pip_command(scratch: Path) -> list[str | Path]:
    """Return a command that runs pip, which some systems leave out of their Python."""
    if find_spec("pip"):
        return [sys.executable, "-m", "pip"]
    if find_spec("ensurepip"):
        venv.create(scratch / "venv", with_pip=True)
        return [scratch / "venv" / "bin" / "python", "-m", "pip"]
    return [sys.executable, download_pip(scratch) / "pip"]


def download_pip(folder: Path) -> Path:
    """Fetch a wheel of pip from the package index. Python can run it without unpacking it."""
    index = os.environ.get("PIP_INDEX_URL", "https://pypi.org/simple").rstrip("/")
    page = f"{index}/pip/"
    wheel = folder / "pip.whl"
    try:
        with urllib.request.urlopen(page, timeout=60) as response:
            listing = response.read().decode()
        # Every release of this series runs on Python 3.10.
        links = re.findall(r'href="([^"#]*pip-25\.[\d.]+-py3-none-any\.whl)', listing)
        urllib.request.urlretrieve(urllib.parse.urljoin(page, links[-1]), wheel)
    except (OSError, IndexError) as error:
        raise SetupError(f"{sys.executable} has no pip, and fetching one failed: {error}") from None
    return wheel


def install_wheel_build() -> None:
    """Install the community wheel of DOLFINx and the project into a virtual environment."""
    compiler = (os.environ.get("CC") or "cc").split()[0]
    if shutil.which(compiler) is None:
        raise SetupError(
            f"The wheel compiles forms with the system's C compiler, and {compiler!r} is missing.\n"
            "    sudo apt install gcc    (Debian, Ubuntu)\n"
            "    sudo dnf install gcc    (Fedora)"
        )
    if not (PREFIX / "bin" / "pip").exists():
        run([python_for_the_wheel(), "-m", "venv", PREFIX], "Creating .venv failed.")
    print("Installing the community wheel of DOLFINx, PETSc and MPI into .venv", flush=True)
    install_project("binary,dev")


def python_for_the_wheel() -> str:
    """Return the first interpreter that can run the wheel."""
    for python in interpreters():
        if not shutil.which(python):
            continue
        trial = subprocess.run([python, "-c", SUITS_THE_WHEEL], capture_output=True)
        if trial.returncode == 0:
            return python
    raise SetupError(
        "The wheel needs Python 3.12 to 3.14, with its C headers and its venv module.\n"
        "None is at $PYTHON, on the PATH, in pyenv or in uv. Any of these installs one:\n"
        "    sudo apt install python3-dev python3-venv    (Debian 13, Ubuntu 24.04)\n"
        "    uv python install 3.12\n"
        "    pyenv install 3.12"
    )


def interpreters() -> Iterator[str]:
    """Yield the interpreter that the user named, or else all that may be installed."""
    if os.environ.get("PYTHON"):
        yield os.environ["PYTHON"]
        return
    yield from (sys.executable, "python3.12", "python3.13", "python3.14")
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    yield from map(str, sorted(pyenv.glob("versions/3.1[2-4]*/bin/python3")))
    if shutil.which("uv"):
        command = ["uv", "python", "find", "--system", ">=3.12,<3.15"]
        yield subprocess.run(command, capture_output=True, text=True).stdout.strip()


def install_project(extras: str) -> None:
    """Install inverse_fem so that it runs from this checkout, with the named extras."""
    print("Installing inverse_fem and its development tools", flush=True)
    pip = [PREFIX / "bin" / "python", "-m", "pip", *PIP_INSTALL]
    failure = "pip could not install inverse_fem, for the reason above."
    run([*pip, "--editable", f"{ROOT}[{extras}]"], failure)


def run(command: list[str | Path], failure: str, variables: dict[str, str] | None = None) -> None:
    """Run a command, with more environment variables, and raise ``failure`` if it fails."""
    environment = os.environ | {"PIP_ROOT_USER_ACTION": "ignore"} | (variables or {})
    if subprocess.run(command, env=environment).returncode != 0:
        raise SetupError(failure)


if __name__ == "__main__":
    try:
        main()
    except SetupError as error:
        sys.exit(str(error))
