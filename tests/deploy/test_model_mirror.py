import shutil

from buddyline.inference.folders import find_versions, model_names
from buddyline.stack.containers.models import Mirror


def put(folder, text):
    folder.mkdir(parents=True)
    (folder / "saved_model.pb").write_text(text)


def test_new_personal_rolled_back_and_erased_models_reach_the_server(tmp_path):
    own, shipped, serving = (tmp_path / name for name in ("own", "shipped", "serving"))
    mirror = Mirror(serving)
    folders = [own, shipped]

    def update():
        mirror.update(find_versions(folders, name)[0] for name in model_names(folders))
        files = serving.glob("models/*/*/saved_model.pb")
        return {"/".join(path.parts[-3:-1]): path.read_text() for path in files}

    put(shipped / "beats/1", "shipped")
    assert update() == {"beats/1": "shipped"}

    put(own / "beats/2", "new")
    put(own / "personal.stress.ann/1", "hers")
    assert update() == {"beats/2": "new", "personal.stress.ann/1": "hers"}
    assert 'name: "personal.stress.ann"' in (serving / "models.config").read_text()

    shutil.rmtree(own)
    assert "personal.stress.ann/1" in update(), "the server has not read the new config yet"
    assert "ann" not in (serving / "models.config").read_text()
    assert update() == {"beats/1": "shipped"}
