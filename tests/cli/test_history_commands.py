import pytest
from rigs.histories import dated_recording, read_csv, save_csv
from typer.testing import CliRunner

from buddyline.cli import build_app
from buddyline.errors import BuddylineError
from buddyline.store.accounts import Accounts
from buddyline.store.audit import Audit
from buddyline.tables.rows import tables


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setenv("BUDDYLINE_HOME", str(tmp_path / "home"))

    def run(*arguments, **options):
        app = build_app(arguments[0])
        arguments = list(map(str, arguments))
        return CliRunner().invoke(app, arguments, catch_exceptions=False, **options).stdout

    return run


def test_an_import_needs_no_stack_never_sounds_and_changes_nothing_twice(run, tmp_path):
    path = save_csv(dated_recording(80, "asystole"), tmp_path / "shift.csv")
    arguments = "import", path, "--wearer=anna", "--start=2020-05-01T08:00+02:00"

    def files():
        found = (tmp_path / "home").rglob("*")
        return {file: file.stat().st_mtime_ns for file in found if file.is_file()}

    assert "Imported 80 s from 2020-05-01T06:00" in run(*arguments)
    once = files()
    assert "Nothing changed" in run(*arguments)
    with pytest.raises(BuddylineError, match="only in case"):
        run(*arguments, "--wearer=Anna")
    assert files() == once
    assert [entry.action for entry in Audit(tmp_path / "home/console").newest()] == ["import"]

    run("export", "--wearer=anna", "--out", tmp_path / "out")
    assert {file.stem for file in (tmp_path / "out/anna").iterdir()} == set(tables())
    alerts = read_csv(tmp_path / "out/anna/alerts.csv")
    assert "asystole" in [alert["condition"] for alert in alerts]
    assert {(alert["sounding"], alert["time"][:13]) for alert in alerts} == {
        ("false", "2020-05-01T06")
    }


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "Nothing is recorded for 'anna'"),
        (["--format=xls"], "Use csv or parquet"),
        (["--start=yesterday"], "is not a time"),
        (["--start=2024-02-01", "--end=2024-01-01"], "ends before it begins"),
        (["--labelled", "--format=parquet"], "CSV of whole watches"),
    ],
)
def test_a_bad_export_names_its_cause_and_writes_nothing(run, tmp_path, options, cause):
    with pytest.raises(BuddylineError, match=cause):
        run("export", "--wearer=anna", "--out", tmp_path / "out", *options)

    assert not (tmp_path / "out").exists()


def test_users_are_managed_and_audited_without_a_stack(run, tmp_path):
    accounts = Accounts(tmp_path / "home/console")

    run("user", "add", "anna", input="correct horse\n")
    run("user", "role", "anna", "supervisor")
    link = run("user", "add", "ben", "--link").strip()

    assert run("user", "list") == "anna\tsupervisor\nben\tviewer\n"
    assert accounts.verify("anna", "correct horse")
    assert accounts.redeem_link(link.rpartition("/")[2]) == "ben"
    run("user", "remove", "ben")
    actions = [entry.action for entry in Audit(tmp_path / "home/console").newest()]
    assert actions == ["remove_user", "make_link", "add_user", "set_role", "add_user"]
