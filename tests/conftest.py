import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """Find a data set by name. Without the recordings a test skips, except in CI."""

    def find(name):
        root = os.environ.get("BUDDYLINE_DATA")
        if root and (Path(root) / name).is_dir():
            return Path(root) / name
        why = f"needs the {name} recordings: set BUDDYLINE_DATA to the folder that holds them"
        return pytest.fail(why) if os.environ.get("CI") else pytest.skip(why)

    return find
