import os
from pathlib import Path

import pytest
from hypothesis import settings

# Three workers and their stacks share the cores.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "TF_NUM_INTRAOP_THREADS"):
    os.environ.setdefault(_variable, "1")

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


@pytest.fixture(scope="session", autouse=True)
def _own_home(tmp_path_factory):
    """No test may find, or change, the user's own stack."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BUDDYLINE_HOME", str(tmp_path_factory.mktemp("no-stack")))
        yield


@pytest.fixture(scope="module")
def redis_url(tmp_path_factory):
    """An empty Redis for one test module."""
    from rigs.bare_redis import bare_redis

    with bare_redis(tmp_path_factory.mktemp("redis")) as url:
        yield url


@pytest.fixture(scope="session")
def _shared_stack(tmp_path_factory):
    from rigs.live_stack import LiveStack

    home = os.environ.get("BUDDYLINE_TEST_HOME") or tmp_path_factory.mktemp("stack")
    with LiveStack.started(Path(home)) as live:
        yield live


@pytest.fixture
def stack(_shared_stack):
    """The whole platform, ready. Tests share it, so each uses wearers of its own.

    To save its start while you work, set BUDDYLINE_TEST_HOME to the folder of a running one.
    """
    _shared_stack.wait_until_ready()
    return _shared_stack


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests of the shared stack mostly wait, so two workers run them, each on a stack of its own.

    Those that harm it come last.
    """
    for item in items:
        if "_shared_stack" in item.fixturenames:
            group = "console stack" if item.path.parent.name == "console" else "stack"
            item.add_marker(pytest.mark.xdist_group(group))
    items.sort(key=lambda item: item.path.name == "test_faults.py")
