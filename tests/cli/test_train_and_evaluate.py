from importlib.util import find_spec

import pytest
from typer.testing import CliRunner

from buddyline.cli import build_app
from buddyline.errors import BuddylineError
from buddyline.evaluation import task
from buddyline.evaluation.table import Table
from buddyline.evaluation.task import Task
from buddyline.stage.service import Service, find_service


def write_model(job):
    folder = job.version_folder("toy")
    folder.mkdir(parents=True)
    (folder / "model.onnx").write_text(f"{job.seed} {job.wearer} {job.user_data}")


def score(job):
    return Table("Toy", ("Data", "F1"), [(job.data("toys").name, 0.25)])


@pytest.fixture
def run(monkeypatch, tmp_path):
    tasks = (
        Task("toy", "Both", write_model, score, takes_user_data=True, takes_wearer=True),
        Task("plain", "Only scored", evaluate=score),
        Task("heavy", "Needs more", train="a_package_that_is_not_installed:train"),
    )
    monkeypatch.setattr(task, "installed_tasks", lambda: {each.name: each for each in tasks})
    monkeypatch.setenv("BUDDYLINE_HOME", str(tmp_path))
    monkeypatch.delenv("BUDDYLINE_DATA", raising=False)
    return lambda *words: CliRunner().invoke(
        build_app(words[0]), list(map(str, words)), catch_exceptions=False
    )


def test_without_a_name_the_tasks_are_listed(run):
    assert run("evaluate").stdout.splitlines() == [
        "toy    Both (takes --data and --wearer)",
        "plain  Only scored",
    ]


def test_each_training_writes_the_next_version_where_the_stack_looks(run, tmp_path):
    run("train", "toy")
    second = run("train", "toy", "--seed", 7, "--wearer", "ada", "--data", tmp_path)

    assert second.stderr == f"Wrote {tmp_path}/models/toy/2\n"
    assert (tmp_path / "models/toy/1/model.onnx").read_text() == "0 None None"
    assert (tmp_path / "models/toy/2/model.onnx").read_text() == f"7 ada {tmp_path}"


def test_an_evaluation_prints_its_table(run, tmp_path):
    (tmp_path / "toys").mkdir()

    assert "| toys | 0.250 |" in run("evaluate", "toy", "--data-sets", tmp_path).stdout


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("train", "absent"), "You can train: toy, heavy"),
        (("train", "plain"), "nothing to train"),
        (("train", "heavy"), r"pip install '.\[train\]'"),
        (("evaluate", "toy"), "Set BUDDYLINE_DATA"),
        (("evaluate", "plain", "--wearer", "ada"), "Leave out --wearer"),
        (("evaluate", "plain", "--data", "."), "Leave out --data"),
    ],
)
def test_a_mistake_is_told_with_its_cure(run, words, cause):
    with pytest.raises(BuddylineError, match=cause):
        run(*words)


def test_a_folder_that_cannot_be_written_is_refused_before_training(run, tmp_path):
    (tmp_path / "models").write_text("a file")

    with pytest.raises(BuddylineError, match="another --out"):
        run("train", "toy")


def test_a_broken_service_is_named_and_spares_the_others_tasks(monkeypatch, caplog):
    services = {"broken": Service("broken", tasks="not_installed:TASKS")}
    services["cardiac"] = find_service("cardiac")
    monkeypatch.setattr(task, "installed_services", lambda: services)

    assert "ppg" in task.installed_tasks()
    assert "broken service" in caplog.text


def test_every_installed_task_names_a_module_that_exists(caplog):
    actions = [a for each in task.installed_tasks().values() for a in (each.train, each.evaluate)]
    modules = {action.partition(":")[0] for action in actions if isinstance(action, str)}

    assert modules
    assert not caplog.records
    assert [module for module in modules if not find_spec(module)] == []
