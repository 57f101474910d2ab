"""Finding a problem file by its path or its shipped name."""

from pathlib import Path

from inverse_fem.core.errors import InputError, suggestion

_PACKAGE = Path(__file__).resolve().parents[1]


def shipped_problems() -> dict[str, Path]:
    """Return the problem files that come with the package, by name."""
    installed = _PACKAGE / "problems"
    in_checkout = _PACKAGE.parent / "problems"
    folder = installed if installed.is_dir() else in_checkout
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_problem(name: str | Path) -> Path:
    """Return the file itself if there is one, else the shipped problem of that name."""
    path = Path(name)
    shipped = shipped_problems()
    if not path.is_file() and str(name) in shipped:
        return shipped[str(name)]
    if path.is_dir() and (path / "problem.toml").is_file():
        return path / "problem.toml"
    if path.exists() or path.suffix or len(path.parts) > 1:
        return path
    raise InputError(
        f"'{name}' is no file and no shipped problem; {suggestion(str(name), shipped)}"
    )
