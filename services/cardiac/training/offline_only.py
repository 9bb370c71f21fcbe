"""Models that only `analyze` and `evaluate` use, and that must cost the fleet nothing."""

import shutil
from pathlib import Path

from buddyline.inference.folders import ONNX_FILE


def keep_off_the_server(version_folder: Path) -> None:
    """Remove all but the ONNX copy of a version just exported, so that no model server loads it."""
    for path in version_folder.iterdir():
        if path.is_dir():
            shutil.rmtree(path)
        elif path.name != ONNX_FILE:
            path.unlink()
