import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from rigs.containers import ROOT


def check(protos):
    buf = Path(sys.executable).with_name("buf")
    command = [buf, "breaking", protos, "--against", protos / "released.binpb"]
    return subprocess.run(command, capture_output=True, text=True)


def planted(tmp_path, file, old, new):
    protos = shutil.copytree(ROOT / "protos", tmp_path / "protos")
    path = protos / f"buddyline/v1/{file}.proto"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    return protos


def test_nothing_released_has_changed():
    checked = check(ROOT / "protos")

    assert checked.returncode == 0, checked.stdout + checked.stderr


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("header", "string team = 4;", "", "team"),
        ("header", "string team = 4;", "string team = 99;", "team"),
        ("header", "string team = 4;", "string crew = 4;", "team"),
        ("header", "string team = 4;", "repeated string team = 4;", "team"),
        ("header", "sint64 after_s", "int64 after_s", "after_s"),
        ("header", "optional double end_s", "double end_s", "end_s"),
        ("header", "map<string, double>", "map<string, float>", "LimitsEntry"),
        ("commands", "ACTION_ERASE = 10", "ACTION_ERASE = 99", 'value "10"'),
        ("ingest", "(stream Frame)", "(Frame)", "Publish"),
    ],
)
def test_a_break_is_refused(tmp_path, file, old, new, named):
    checked = check(planted(tmp_path, file, old, new))

    assert checked.returncode == 100, checked.stderr
    assert named in checked.stdout


def test_a_new_field_passes(tmp_path):
    protos = planted(tmp_path, "header", "string team = 4;", "string team = 4; bool new = 99;")

    assert check(protos).returncode == 0
