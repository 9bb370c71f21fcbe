import re

import numpy as np
import pytest

from buddyline.evaluation.task import installed_tasks
from buddyline.inference.folders import find_versions, model_names
from buddyline.inference.onnx_model import OnnxModel
from buddyline.inference.saved_files import read_warmup
from buddyline.inference.tensors import shape_of
from buddyline.stage.service import shipped_model_folders

FOLDERS = shipped_model_folders()
SHIPPED = [version for name in model_names(FOLDERS) for version in find_versions(FOLDERS, name)]


def each(versions):
    return pytest.mark.parametrize("version", versions, ids=lambda v: f"{v.name}/{v.number}")


def test_each_name_ships_once_and_the_beat_network_is_among_them():
    names = [version.name for version in SHIPPED]

    assert "beats" in names
    assert sorted(names) == model_names(FOLDERS)


@each(SHIPPED)
def test_a_model_is_under_2_mb_and_loads_in_process(version):
    files = [path for path in version.path.rglob("*") if path.is_file()]

    OnnxModel(version.path)
    assert sum(path.stat().st_size for path in files) < 2_000_000


@each(SHIPPED)
def test_a_models_card_tells_its_origin_and_how_to_rebuild_it(version):
    card = (version.path.parent / "CARD.md").read_text()

    for topic in ("data", "terms", "split", "score", "limits"):
        assert topic in card.lower()
    task = re.search(r"buddyline train (\w[\w-]*)", card)
    assert installed_tasks()[task[1]].train


@each([version for version in SHIPPED if version.is_network])
def test_a_network_answers_alike_on_the_server_and_in_process(version):
    from buddyline.inference.saved_model import SavedModel

    (warmup,) = read_warmup(version.path)
    rng = np.random.default_rng(0)
    batch = {
        name: rng.normal(0, 0.5, (3, *shape_of(row.tensor_shape)[1:])).astype(np.float32)
        for name, row in warmup.inputs.items()
    }

    served = SavedModel(version.path).run(batch)
    local = OnnxModel(version.path).run(batch)

    assert served.keys() == local.keys()
    for name, array in served.items():
        assert len(array) == 3
        np.testing.assert_allclose(local[name], array, rtol=1e-3, atol=1e-3, equal_nan=False)
