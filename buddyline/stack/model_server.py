"""The local stack's model server, which speaks TensorFlow Serving's gRPC API.

Run it as `python -m buddyline.stack.model_server --port PORT FOLDER...`.
"""

import argparse
import logging
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc

from buddyline.errors import BuddylineError
from buddyline.stack.model_api import add_services
from buddyline.stack.model_shelf import ModelShelf

_RESCAN_S = 2.0
# One for each service that calls, and some to spare, so that status calls never queue.
_THREADS = 8
_OPTIONS = (
    ("grpc.max_receive_message_length", 256 * 2**20),
    ("grpc.so_reuseport", 0),  # Or a second server would silently take half of the calls.
)


def start_server(shelf: ModelShelf, port: int) -> tuple[grpc.Server, int]:
    """Load and warm every model, and only then listen, so an open port means ready.

    Gives the server and its port, which the system chooses if `port` is 0.
    """
    shelf.refresh()
    server = grpc.server(ThreadPoolExecutor(_THREADS), options=_OPTIONS)
    add_services(server, shelf)
    try:
        port = server.add_insecure_port(f"127.0.0.1:{port}")
    except RuntimeError as error:
        raise BuddylineError(
            f"The model server cannot listen on port {port}. Stop what uses it, or choose another."
        ) from error
    server.start()
    return server, port


def main() -> None:
    """Serve until SIGTERM or SIGINT."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, required=True)
    parser.add_argument("folders", nargs="*", type=Path, help="each holds NAME/VERSION/")
    arguments = parser.parse_args()
    if not 0 <= arguments.port <= 65535:
        parser.error("--port must be between 0 and 65535")
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("buddyline").setLevel(logging.INFO)

    shelf = ModelShelf(arguments.folders)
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
