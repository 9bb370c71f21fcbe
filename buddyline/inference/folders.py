"""The layout of model folders, which is TensorFlow Serving's: FOLDER/NAME/VERSION/."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from buddyline.errors import BuddylineError

ONNX_FILE = "model.onnx"
SAVED_MODEL_FILE = "saved_model.pb"


@dataclass(frozen=True)
class ModelVersion:
    """One version on disk. It compares unequal after its files have been replaced."""

    name: str
    number: int
    path: Path
    is_network: bool
    written_ns: int


def model_names(folders: Sequence[Path]) -> list[str]:
    """List the names under which `folders` may hold versions."""
    return sorted({path.name for folder in folders for path in _entries(folder) if path.is_dir()})


def find_versions(folders: Sequence[Path], name: str) -> list[ModelVersion]:
    """List a model's versions, highest first. Among equal numbers the earlier folder leads."""
    if name in ("", "..") or Path(name).name != name:
        return []
    paths = (path for folder in folders for path in _entries(folder / name))
    return sorted(filter(None, map(_read_version, paths)), key=lambda version: -version.number)


@contextmanager
def publishing(version_folder: Path) -> Iterator[Path]:
    """Give a draft folder, which becomes `version_folder` if the block ends without an error."""
    if not _is_number(version_folder.name):
        raise BuddylineError(
            f"{version_folder} is not a model version. Name it NAME/VERSION, such as beats/2."
        )
    version_folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".draft", dir=version_folder.parent) as scratch:
        draft = Path(scratch, "version")
        draft.mkdir()
        yield draft
        if version_folder.exists():
            shutil.move(version_folder, Path(scratch, "replaced"))
        draft.rename(version_folder)


def keep_off_the_server(version_folder: Path) -> None:
    """Remove all but the ONNX copy of a version just exported, so that no model server loads it."""
    for path in version_folder.iterdir():
        if path.is_dir():
            shutil.rmtree(path)
        elif path.name != ONNX_FILE:
            path.unlink()


def _is_number(name: str) -> bool:
    return name.isascii() and name.isdigit() and len(name) <= 18  # Versions travel as int64.


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except (OSError, ValueError):  # A file, not made yet, or removed while we looked.
        return []


def _read_version(path: Path) -> ModelVersion | None:
    if not _is_number(path.name):
        return None
    written_ns = {}
    for file in (SAVED_MODEL_FILE, ONNX_FILE):
        try:
            written_ns[file] = (path / file).stat().st_ctime_ns
        except OSError:
            continue
    if not written_ns:
        return None
    is_network = SAVED_MODEL_FILE in written_ns
    return ModelVersion(
        path.parent.name, int(path.name), path, is_network, max(written_ns.values())
    )
