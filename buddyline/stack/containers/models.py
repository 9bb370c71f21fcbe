"""Keeps a folder and a model config file up to date for the real TensorFlow Serving.

That server takes one folder for each name, and does not start if a model in its config is damaged.
So each network, shipped, new or personal, is tried here first and only then copied and listed. This
process has no TensorFlow: it checks the SavedModel's files, and runs the ONNX twin if there is one.
"""

import argparse
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from buddyline.health import HEALTH, start_process
from buddyline.inference.folders import ModelVersion, model_names, publishing
from buddyline.inference.server.on_onnx import NoTwin, OnnxNetwork
from buddyline.inference.server.shelf import ModelShelf
from buddyline.logs import log
from buddyline.settings import load_settings
from buddyline.stack.addresses import write_private
from buddyline.stage.service import shipped_model_folders

CONFIG_FILE = "models.config"
RESCAN_S = 5.0
"""Longer than the server's polling of the config, so that it has seen each one before the next."""


class Mirror:
    """Holds `NAME/VERSION/` of exactly the versions that are to be served."""

    def __init__(self, folder: Path) -> None:
        self._config = folder / CONFIG_FILE
        self._models = folder.absolute() / "models"
        self._copied: dict[str, ModelVersion] = {}

    def update(self, versions: Iterable[ModelVersion]) -> None:
        """Serve these. A name's folder goes one update after the name has left the config."""
        wanted = {version.name: version for version in versions}
        for name in set(model_names([self._models])) - {*wanted, *self._copied}:
            shutil.rmtree(self._models / name)
        for name, version in wanted.items():
            if self._copied.get(name) != version:
                self._copy(version)
        if wanted.keys() != self._copied.keys() or not self._config.exists():
            entries = "".join(self._entry(name) for name in sorted(wanted))
            write_private(self._config, f"model_config_list {{\n{entries}}}\n")
        self._copied = wanted

    def _copy(self, version: ModelVersion) -> None:
        target = self._models / version.name / str(version.number)
        with publishing(target) as draft:
            shutil.copytree(version.path, draft, dirs_exist_ok=True)
        for other in set(target.parent.iterdir()) - {target}:  # The server takes the highest.
            shutil.rmtree(other)
        log.info("offered to the model server", model=version.name, version=version.number)

    def _entry(self, name: str) -> str:
        fields = {"name": name, "base_path": self._models / name, "model_platform": "tensorflow"}
        text = " ".join(f'{field}: "{_escaped(str(value))}"' for field, value in fields.items())
        return f"  config {{ {text} }}\n"


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")


def try_version(version_folder: Path) -> None:
    """Raise if a version is damaged. TensorFlow Serving itself needs no twin."""
    with suppress(NoTwin):
        OnnxNetwork.load(version_folder)


def main() -> None:
    """Mirror until SIGTERM."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="shared with the model server")
    mirror = Mirror(parser.parse_args().folder)
    settings = load_settings()
    start_process("model-mirror", settings.listen_host, settings.health_port, settings.log_level)
    folders = [settings.own_models, *shipped_model_folders()]
    shelf = ModelShelf(folders, try_version)
    while not HEALTH.stopping.is_set():
        shelf.refresh()
        servables = filter(None, map(shelf.get, model_names(folders)))
        try:
            mirror.update(servable.version for servable in servables if servable.version)
            HEALTH.ready = True
        except OSError as error:  # A full disk, or a model that was removed while it was copied.
            log.error("models cannot be copied; trying again", cause=str(error))
        HEALTH.beat()
        HEALTH.stopping.wait(RESCAN_S)


if __name__ == "__main__":
    main()
