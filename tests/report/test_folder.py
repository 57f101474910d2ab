"""A command removes or replaces only what it wrote itself, and only while that is unchanged."""

import json
import shutil

import pytest
from matplotlib.figure import Figure
from mpi4py import MPI

from inverse_fem import InputError
from inverse_fem.report import folder as folders
from inverse_fem.report.folder import LEDGER, ResultFolder

COMM = MPI.COMM_SELF


def write(path, files, *, overwrite=False, **options):
    """Do as a command does: clear the folder, and write these texts by their names."""
    with ResultFolder(path, COMM, outputs=files, **options) as folder:
        folder.clear(overwrite)
        for name, text in files.items():
            folder.claim(name).write_text(text)


def contents(path):
    files = (file for file in path.rglob("*") if file.is_file() and file.name != LEDGER)
    return {str(file.relative_to(path)): file.read_text(errors="replace") for file in files}


def test_earlier_results_move_aside_and_other_files_stay(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for text in ("first", "second", "third"):
        write(tmp_path, {"a.csv": text})
    assert contents(tmp_path) == {
        "notes.txt": "mine",
        "earlier-1/a.csv": "first",
        "earlier-2/a.csv": "second",
        "a.csv": "third",
    }


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_result_that_the_user_has_edited_is_never_removed(tmp_path, overwrite):
    write(tmp_path, {"a.csv": "1,2", "b.csv": "3,4"})
    (tmp_path / "a.csv").write_text("1,7")
    with pytest.raises(InputError, match=r"a\.csv would be replaced.*not as inverse-fem wrote"):
        write(tmp_path, {"a.csv": "new"}, overwrite=overwrite)
    assert contents(tmp_path) == {"a.csv": "1,7", "b.csv": "3,4"}
    write(tmp_path, {"c.csv": "new"}, overwrite=overwrite)
    kept = {} if overwrite else {"earlier-1/b.csv": "3,4"}
    assert contents(tmp_path) == {"a.csv": "1,7", "c.csv": "new", **kept}


def test_an_edit_while_the_command_runs_is_kept_too(tmp_path):
    write(tmp_path, {"a.csv": "1,2"})
    with ResultFolder(tmp_path, COMM) as folder:
        (tmp_path / "a.csv").write_text("1,7")
        folder.clear(overwrite=True)
        with pytest.raises(InputError, match="not as inverse-fem wrote"):
            folder.claim("a.csv")
    assert contents(tmp_path) == {"a.csv": "1,7"}


def test_an_edit_at_the_end_of_a_large_file_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "_CHECKED_BYTES", 4)
    write(tmp_path, {"a.csv": "0123456789"})
    (tmp_path / "a.csv").write_text("0123456780")
    write(tmp_path, {}, overwrite=True)
    assert contents(tmp_path) == {"a.csv": "0123456780"}


def test_inputs_and_the_results_of_other_commands_stay(tmp_path):
    write(tmp_path, {"data.csv": "simulated"}, command="simulate")
    write(tmp_path, {"a.csv": "read again", "b.csv": "old"})
    write(tmp_path, {}, overwrite=True, inputs=[tmp_path / "a.csv"])
    assert contents(tmp_path) == {"data.csv": "simulated", "a.csv": "read again"}
    with pytest.raises(InputError, match="is an input of this command"):
        write(tmp_path, {"a.csv": "new"}, inputs=[tmp_path / "a.csv"])


def test_a_copied_folder_and_one_moved_aside_still_know_their_files(tmp_path):
    write(tmp_path / "run", {"a.csv": "first"})
    write(tmp_path / "run", {"a.csv": "second"})
    copy = shutil.copytree(tmp_path / "run" / "earlier-1", tmp_path / "copy")
    write(copy, {"a.csv": "third"}, overwrite=True)
    assert contents(copy) == {"a.csv": "third"}


def test_a_link_is_never_written_through(tmp_path):
    write(tmp_path / "run", {"a.csv": "same"})
    (tmp_path / "run" / "a.csv").rename(tmp_path / "elsewhere.csv")
    (tmp_path / "run" / "a.csv").symlink_to(tmp_path / "elsewhere.csv")
    with pytest.raises(InputError, match="would be replaced"):
        write(tmp_path / "run", {"a.csv": "new"}, overwrite=True)


def test_the_numbers_of_a_paraview_file_are_protected_with_it(tmp_path):
    (tmp_path / "field.h5").write_text("mine")
    with pytest.raises(InputError, match=r"field\.h5 would be replaced"):
        write(tmp_path, {"field.xdmf": "new"})


def test_two_commands_cannot_share_a_folder_and_an_unused_one_is_removed(tmp_path):
    path = tmp_path / "new" / "run"
    with ResultFolder(path, COMM), pytest.raises(InputError, match="another run is writing"):
        write(path, {})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "inches", "is_ours"),
    [
        ("fit.png", (9, 5), True),
        ("fit.png", (9, 6), False),
        ("convergence.png", (8, 3.4), True),
        ("convergence.png", (8, 5), False),
        ("reconstruction.png", (5.4, 7.4), True),
        ("reconstruction.png", (5.4, 5), False),
        ("uncertainty.png", (5.4, 3.7), False),
    ],
)
def test_without_a_ledger_only_what_the_first_release_drew_is_taken_for_a_result(
    tmp_path, name, inches, is_ours
):
    summary = {"converged": True, "versions": {"inverse_fem": "0.1.0"}}
    (tmp_path / "result.json").write_text(json.dumps(summary))
    Figure(inches, dpi=100).savefig(tmp_path / name)
    write(tmp_path, {}, overwrite=True)
    assert set(contents(tmp_path)) == (set() if is_ours else {name})


@pytest.mark.parametrize("text", ['{"converged": true}', '{"versions": {"inverse_fem": "1"}}', "["])
def test_another_programs_result_json_is_left_alone(tmp_path, text):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(InputError, match="would be replaced"):
        write(tmp_path, {"result.json": "new"}, overwrite=True)
