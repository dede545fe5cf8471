import shutil
from pathlib import Path

import pytest

import cimems
from tests.support.cgmes import objects_of
from tests.support.commands import run_command, strict_json

GRID = Path(cimems.__file__).parent / "cli" / "demo_data" / "grid.zip"


def test_the_model_is_written_in_the_version_that_it_came_in(tmp_path):
    run = run_command("export", GRID, "--out", tmp_path / "new" / "out.zip")
    assert run.exit_code == 0
    assert "CGMES 2.4.15, 5 files" in run.stdout
    assert objects_of(cimems.load(tmp_path / "new" / "out.zip")) == objects_of(cimems.load(GRID))


def test_json_names_the_version_and_the_files(tmp_path):
    document = strict_json(
        run_command("export", GRID, "--out", tmp_path / "out.zip", "--version", "3", "--json").stdout
    )
    assert (document["status"], document["version"], document["files"][0]) == ("ok", "3.0", "grid_EQ.xml")


@pytest.mark.parametrize(
    ("out", "options", "message"),
    [
        ("out.xml", [], "End the name in .zip"),
        ("out.zip", ["--version", "16"], "Use 2.4.15 or 3.0"),
        ("grid.zip", [], "the model's own files"),
        ("grid.zip/out.zip", [], "cannot be written"),
    ],
)
def test_bad_input_writes_nothing(out, options, message, tmp_path):
    shutil.copy(GRID, tmp_path)
    run = run_command("export", tmp_path / "grid.zip", "--out", tmp_path / out, *options)
    assert (run.exit_code, message in run.stderr) == (2, True)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [GRID.read_bytes()]
