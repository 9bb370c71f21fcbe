import shutil
import subprocess
import sys

import pytest
from containers import ROOT


def check(protos, *flags):
    command = [sys.executable, protos / "breaking.py", *flags]
    return subprocess.run(command, capture_output=True, text=True)


def planted(tmp_path, file, old, new):
    protos = shutil.copytree(ROOT / "protos", tmp_path / "protos")
    path = protos / f"buddyline/v1/{file}.proto"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    return protos


def test_nothing_released_has_changed():
    checked = check(ROOT / "protos")

    assert checked.returncode == 0, checked.stderr


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("header", "string team = 4;", "", "Wearer.team"),
        ("header", "string team = 4;", "string team = 99;", "Wearer.team"),
        ("header", "string team = 4;", "string crew = 4;", "Wearer.team"),
        ("header", "string team = 4;", "repeated string team = 4;", "Wearer.team"),
        ("header", "sint64 after_s", "int64 after_s", "Header.after_s"),
        ("header", "optional double end_s", "double end_s", "Header.end_s"),
        ("header", "map<string, double>", "map<string, float>", "LimitsEntry.value"),
        ("commands", "ACTION_ERASE = 10", "ACTION_ERASE = 99", "ACTION_ERASE"),
        ("ingest", "(stream Frame)", "(Frame)", "Ingest/Publish"),
    ],
)
def test_a_break_is_refused_and_cannot_be_recorded(tmp_path, file, old, new, named):
    protos = planted(tmp_path, file, old, new)

    checked = check(protos, "--record")

    assert checked.returncode == 1
    assert named in checked.stderr
    assert (protos / "released.txt").read_text() == (ROOT / "protos/released.txt").read_text()


def test_a_new_field_passes_and_is_recorded(tmp_path):
    protos = planted(tmp_path, "header", "string team = 4;", "string team = 4; bool new = 99;")

    assert check(protos, "--record").returncode == 0
    assert "buddyline.v1.Wearer.new = 99: bool\n" in (protos / "released.txt").read_text()
