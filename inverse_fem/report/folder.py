"""A result folder, in which a command touches only the files that it has written itself.

The hidden file ``.inverse-fem`` is the folder's ledger. Each line is a JSON object with a file's
``name``, the ``command`` that wrote it and its ``fingerprint``; a later line replaces an earlier
one. A file is entered without a fingerprint before it is written, so a killed run's files are
known too. A file that no longer matches its fingerprint has become the user's.

The ledger is also the lock. The system releases it when the process ends, however it ends.
"""

import errno
import fcntl
import json
import os
import zlib
from collections.abc import Iterable
from contextlib import suppress
from itertools import count, takewhile
from pathlib import Path
from typing import IO, Any, NamedTuple, Self

from mpi4py import MPI

from inverse_fem.core.atomic import naming, write_whole
from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import on_root
from inverse_fem.report.unlisted import recognised_files

LEDGER = ".inverse-fem"
"""This is the name of the ledger in every result folder."""

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
"""A cluster's file system gives one of these errors if it is mounted without locks."""

_CHECKED_BYTES = 1 << 24
"""A checksum covers this much at each end of a file: all of any file that people edit."""


class _Entry(NamedTuple):
    command: str
    fingerprint: str | None = None


class ResultFolder:
    """This context manager holds a folder for one command. Every method is collective.

    Entering makes the folder and locks it. Leaving removes it again if it is new and empty.

    Args:
        path: The folder.
        comm: The ranks that run the command. Rank 0 keeps the ledger.
        outputs: The files that the command means to write. If one of the user's files has such
            a name, the command is refused before it does any work.
        inputs: The files that the command reads. They stay, whoever wrote them.
        command: Whose earlier results `clear` removes: those of "run", "compare" or "simulate".

    Raises:
        InputError: Another process holds the folder, or an output would replace a file that is
            an input or the user's.
    """

    def __init__(
        self,
        path: str | Path,
        comm: MPI.Comm,
        *,
        outputs: Iterable[str] = (),
        inputs: Iterable[str | Path] = (),
        command: str = "run",
    ) -> None:
        self.path = Path(path)
        self.comm = comm
        self._outputs = _with_heavy_data(outputs)
        self._inputs = {os.path.realpath(file) for file in _with_heavy_data(map(str, inputs))}
        self._command = command
        self._entries: dict[str, _Entry] = {}
        self._new_folders: list[Path] = []
        self._ledger: IO[str] | None = None

    def __enter__(self) -> Self:
        try:
            on_root(self.comm, self._open)
        except BaseException:
            self._close()
            raise
        return self

    def __exit__(self, *failure: object) -> None:
        self._close()

    def clear(self, overwrite: bool = False) -> Path | None:
        """Move the earlier results to a new subfolder ``earlier-N``, which is returned.

        With ``overwrite`` they are deleted. Call it once the input is known to be good.
        """
        return on_root(self.comm, lambda: self._clear(overwrite))

    def claim(self, name: str) -> Path:
        """Record a file that is about to be written, and return its path.

        The claim on an XDMF file includes its HDF5 file.
        """

        def enter() -> None:
            for file_name in _with_heavy_data([name]):
                self._require_free(file_name)
                self._record(file_name, _Entry(self._command))

        on_root(self.comm, enter)
        return self.path / name

    def _open(self) -> None:
        """Make and lock the folder, read its ledger, and check that the outputs are free."""
        ancestors = (self.path, *self.path.parents)
        self._new_folders = list(takewhile(lambda folder: not os.path.lexists(folder), ancestors))
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._ledger = _locked(self.path / LEDGER)
        except BlockingIOError:
            advice = "wait for it to end, or choose another folder with --out"
            raise InputError(f"another run is writing to {self.path}; {advice}") from None
        except OSError as error:
            cause = error.strerror
            raise InputError(f"cannot write to the output folder {self.path}: {cause}") from None

        listed = _read_ledger(self._ledger)
        self._entries = {
            name: entry for name, entry in listed.items() if self._is_unchanged(name, entry)
        }
        for name, command in recognised_files(self.path, listed).items():
            self._entries.setdefault(name, _Entry(command, _fingerprint(self.path / name)))

        for name in self._outputs:
            self._require_free(name)

    def _close(self) -> None:
        """Fingerprint the new files, release the lock, and remove new folders that are empty."""
        if self._ledger is not None:
            with suppress(OSError), self._ledger:  # a full disk must not hide the first error
                for name, entry in list(self._entries.items()):
                    if entry.fingerprint is None and self._is_unchanged(name, entry):
                        self._record(name, _Entry(entry.command, _fingerprint(self.path / name)))
                if self._ledger.seek(0, os.SEEK_END) == 0:
                    (self.path / LEDGER).unlink()
            self._ledger = None

        with suppress(OSError):
            for folder in self._new_folders:
                folder.rmdir()

    def _clear(self, overwrite: bool) -> Path | None:
        earlier = self._earlier_results()
        aside = None
        if earlier and not overwrite:
            aside = self._new_subfolder(earlier)

        for name in earlier:
            if aside:
                (self.path / name).rename(aside / name)
            else:
                (self.path / name).unlink()
            del self._entries[name]

        assert self._ledger is not None
        self._ledger.truncate(0)
        for name, entry in self._entries.items():
            self._record(name, entry)
        return aside

    def _earlier_results(self) -> dict[str, _Entry]:
        """Return the entries of the files that this command's results will supersede."""
        earlier = {}
        for name, entry in self._entries.items():
            is_superseded = entry.command == self._command or name in self._outputs
            if is_superseded and self._is_unchanged(name, entry) and not self._is_input(name):
                earlier[name] = entry
        return earlier

    def _new_subfolder(self, entries: dict[str, _Entry]) -> Path:
        """Make the first ``earlier-N`` that does not exist, with a ledger of these entries."""
        candidates = (self.path / f"earlier-{number}" for number in count(1))
        subfolder = next(folder for folder in candidates if not os.path.lexists(folder))
        subfolder.mkdir()
        lines = [_line(name, entry) for name, entry in entries.items()]
        try:
            write_whole(subfolder / LEDGER, "".join(lines).encode())
        except OSError:
            subfolder.rmdir()
            raise
        return subfolder

    def _record(self, name: str, entry: _Entry) -> None:
        assert self._ledger is not None, "use the folder in a with statement"
        self._entries[name] = entry
        with naming(self.path / LEDGER):
            self._ledger.write(_line(name, entry))
            self._ledger.flush()

    def _is_unchanged(self, name: str, entry: _Entry) -> bool:
        """Return whether the file exists, and is still the one that the entry describes."""
        file = self.path / name
        if file.is_symlink() or not file.is_file():
            return False
        return entry.fingerprint is None or entry.fingerprint == _fingerprint(file)

    def _is_input(self, name: str) -> bool:
        return os.path.realpath(self.path / name) in self._inputs

    def _require_free(self, name: str) -> None:
        """Refuse a name if writing to it would replace an input or a file of the user's."""
        file = self.path / name
        if not os.path.lexists(file):
            return
        if self._is_input(name):
            cause = "is an input of this command; choose another folder with --out"
        elif name in self._entries and self._is_unchanged(name, self._entries[name]):
            return
        else:
            cause = "is not as inverse-fem wrote it; move it, or choose another folder with --out"
        raise InputError(f"{file} would be replaced, but it {cause}")


def _with_heavy_data(names: Iterable[str]) -> list[str]:
    """Return the names, and for each XDMF file the HDF5 file that holds its numbers."""
    listed = list(names)
    heavy = [name.removesuffix(".xdmf") + ".h5" for name in listed if name.endswith(".xdmf")]
    return listed + heavy


def _locked(path: Path) -> IO[str]:
    """Open a file for appending, and lock it. Raise `BlockingIOError` if it is locked already."""
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND | os.O_NOFOLLOW, 0o666)
        file = os.fdopen(descriptor, "a+", encoding="utf-8", errors="replace")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                file.close()
                raise
        if os.fstat(descriptor).st_nlink:
            return file
        file.close()  # The last holder removed it between our opening and our locking.


def _read_ledger(ledger: IO[str]) -> dict[str, _Entry]:
    """Return the last entry for each name. A name that leads out of the folder is ignored."""
    entries = {}
    ledger.seek(0)
    for line in ledger:
        with suppress(ValueError, KeyError, TypeError):  # a line that a power cut has torn
            row: dict[str, Any] = json.loads(line)
            if Path(row["name"]).name == row["name"]:
                entries[row["name"]] = _Entry(row["command"], row["fingerprint"])
    return entries


def _line(name: str, entry: _Entry) -> str:
    return json.dumps({"name": name, **entry._asdict()}) + "\n"


def _fingerprint(file: Path) -> str:
    """Return the size and a checksum. Unlike a date, they survive when the folder is copied."""
    size = file.stat().st_size
    with file.open("rb") as stream:
        checksum = zlib.crc32(stream.read(_CHECKED_BYTES))
        stream.seek(max(size - _CHECKED_BYTES, _CHECKED_BYTES))
        checksum = zlib.crc32(stream.read(), checksum)
    return f"{size}:{checksum:08x}"
