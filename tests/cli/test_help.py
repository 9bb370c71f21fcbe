import tomllib

from rigs.containers import ROOT
from typer.testing import CliRunner

from buddyline.cli import GROUPS, build_app


def test_help_lists_every_command_under_those_who_use_it():
    shown = CliRunner().invoke(build_app(), ["--help"]).output

    assert "Other commands" not in shown, "add the new command to GROUPS"
    for heading, names in GROUPS.items():
        section = shown.split(f"{heading}:")[1].split("\n\n")[0]
        assert all(f"\n  {name} " in section for name in names)


def test_version_is_that_of_the_package():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]

    done = CliRunner().invoke(build_app(), ["--version"])

    assert (done.exit_code, done.output) == (0, f"buddyline {version}\n")
