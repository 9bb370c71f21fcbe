import subprocess
import sys

import pytest

import buddyline


@pytest.mark.parametrize("name", buddyline.__all__)
def test_every_public_name_is_there_and_documented(name):
    assert getattr(buddyline, name).__doc__


def test_help_imports_nothing_heavy():
    code = "import sys, buddyline.cli as cli; cli.build_app(); print(*sys.modules)"

    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()

    assert "buddyline.cli.up" in loaded
    assert not {"numpy", "kafka", "grpc", "redis", "pydantic", "google.protobuf"} & set(loaded)
