from buddyline.inference.folders import (
    ONNX_FILE,
    SAVED_MODEL_FILE,
    find_versions,
    keep_off_the_server,
)


def test_a_version_kept_off_the_server_has_only_its_onnx_copy(tmp_path):
    folder = tmp_path / "counter" / "1"
    (folder / "variables").mkdir(parents=True)
    for name in (ONNX_FILE, SAVED_MODEL_FILE, "variables/variables.index"):
        (folder / name).touch()

    keep_off_the_server(folder)

    (version,) = find_versions([tmp_path], "counter")
    assert not version.is_network
    assert [path.name for path in folder.iterdir()] == [ONNX_FILE]
