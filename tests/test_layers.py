"""The checks that keep the layers apart must be able to fail."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from buddyline.stage.service import installed_services

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent


def test_ruff_refuses_a_service_that_imports_another():
    done = subprocess.run(
        [BIN / "ruff", "check", "--stdin-filename", "services/risk/planted.py"],
        input="from buddyline.services import cardiac\n\nprint(cardiac)\n",
        cwd=ROOT,
        capture_output=True,
        text=True,
    )

    assert "TID251" in done.stdout


@pytest.mark.parametrize(
    ("path", "line"),
    [
        ("buddyline/stage/planted.py", "from buddyline.store import registry"),
        ("services/risk/planted.py", "from ..cardiac import stage"),
    ],
)
def test_import_linter_refuses_an_import_against_the_layers(tmp_path, path, line):
    for package in ("buddyline", "services", "gateway"):
        skipped = shutil.ignore_patterns("__pycache__", "models")
        shutil.copytree(ROOT / package, tmp_path / package, ignore=skipped)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    (tmp_path / path).write_text(line)

    done = subprocess.run([BIN / "lint-imports"], cwd=tmp_path, capture_output=True, text=True)

    assert done.returncode == 1
    assert path.removesuffix(".py").replace("/", ".") in done.stdout


def test_every_service_trains_and_scores_in_its_training_folder():
    listed = {name: service.tasks for name, service in installed_services().items()}
    users = (ROOT / "services").rglob("*.py")
    users = [path for path in users if "buddyline.evaluation" in path.read_text()]

    assert {tasks for tasks in listed.values() if tasks} == {
        f"buddyline.services.{path.parent.parent.name}.training.tasks:TASKS" for path in users
    }
    assert [path for path in users if path.parent.name != "training"] == []
