import shutil

import numpy as np
import pytest


class Clock:
    now_s = 0.0

    def __call__(self):
        return self.now_s


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture(scope="session")
def place(tmp_path_factory):
    """Put a network that multiplies rows of three by 2 or by 3 at FOLDER/NAME/VERSION."""
    from buddyline.inference.export import export_function
    from buddyline.inference.folders import publishing

    store = tmp_path_factory.mktemp("networks")

    def build(factor):
        example = {"x": np.ones((2, 3))}
        export_function(lambda x: {"y": factor * x}, store / str(factor), example, {"x": (None, 3)})

    build(2)
    build(3)

    def copy(version_folder, factor):
        with publishing(version_folder) as draft:
            shutil.copytree(store / str(factor), draft, dirs_exist_ok=True)

    return copy
