"""Serve networks: `python -m buddyline.inference.server --port PORT FOLDER...`."""

import argparse
import os
import signal
import sys
import threading
from pathlib import Path

from buddyline.errors import BuddylineError
from buddyline.health import prepare_for_a_fleet
from buddyline.inference.server.api import start_server
from buddyline.inference.server.network import Network
from buddyline.inference.server.shelf import ModelShelf
from buddyline.logs import log, log_as_text

_RESCAN_S = 2.0
_UNUSED_PACKAGES = ("h5py", "jax", "keras", "pandas", "scipy", "tensorboard")
"""TensorFlow imports these if it finds them, which triples the start-up time of this server."""


def choose_runtime() -> type[Network]:
    """TensorFlow if it is installed, and otherwise ONNX Runtime."""
    os.environ.setdefault("CUDA_VISIBLE_DEVICES", "-1")
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
    for name in _UNUSED_PACKAGES:
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]
    try:
        from buddyline.inference.server.on_tensorflow import TensorFlowNetwork
    except ImportError as error:
        from buddyline.inference.server.on_onnx import OnnxNetwork

        log.info("Running the ONNX twins, without TensorFlow", cause=str(error))
        return OnnxNetwork
    log.info("Running the SavedModels on TensorFlow.")
    return TensorFlowNetwork


def main() -> None:
    """Serve until SIGTERM or SIGINT."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, required=True)
    parser.add_argument("folders", nargs="*", type=Path, help="each holds NAME/VERSION/")
    arguments = parser.parse_args()
    if not 0 <= arguments.port <= 65535:
        parser.error("--port must be between 0 and 65535")
    log_as_text()

    prepare_for_a_fleet()
    shelf = ModelShelf(arguments.folders, choose_runtime().load)
    try:
        server, port = start_server(shelf, arguments.port)
    except BuddylineError as error:
        sys.exit(str(error))
    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    print(f"Listening on 127.0.0.1:{port}", flush=True)
    while not stopping.wait(_RESCAN_S):
        shelf.refresh()
    server.stop(grace=1.0).wait()


if __name__ == "__main__":
    main()
