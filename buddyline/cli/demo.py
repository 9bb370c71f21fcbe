"""`buddyline demo`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from buddyline.settings import Settings


def command(
    file: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Replay this recording instead.")
    ] = None,
    seconds: Annotated[
        int | None, typer.Option(min=1, help="End after this long. Default: at Ctrl-C.")
    ] = None,
) -> None:
    """Start the stack, and watch a simulated crew in the terminal and the console."""
    from contextlib import suppress

    from buddyline.cli._board import show_board
    from buddyline.cli._output import say, stop_on_sigterm
    from buddyline.readers import read_recording
    from buddyline.settings import load_settings
    from buddyline.simulator.crew import CREW, STORY
    from buddyline.stack.control import start_stack, stop_stack

    stop_on_sigterm()
    if file:
        read_recording(file)  # A file that cannot be read should not cost a start.
    supervisor = start_stack(load_settings(), say, detach=False)
    settings = load_settings()
    try:
        print("Buddyline is not a certified medical device.")
        print("If this stack has contacts, the demo's alerts call them like real ones.")
        print(f"Open the console, signed in: {_sign_in_link(settings)}")
        if file:
            names = {"demo-file": file.name}
            arguments = ["replay", str(file), "--wearer=demo-file"]
        else:
            print(STORY)
            names = {wearer_id: member.name for wearer_id, member in CREW.items()}
            arguments = ["simulate", "--crew"]
        print("Press Ctrl-C to end.", flush=True)
        with suppress(KeyboardInterrupt):
            _while_sending(arguments, lambda going: show_board(settings, names, going, seconds))
    finally:
        if supervisor:
            say("Stopping the stack ...")
            stop_stack(settings.home)


def _sign_in_link(settings: "Settings") -> str:
    from buddyline.store.accounts import Accounts

    accounts = Accounts(settings.console_folder)
    accounts.ensure("demo", "administrator")
    return accounts.sign_in_link(settings.console_url, "demo")


def _while_sending(arguments: list[str], watch: Callable[[Callable[[], bool]], None]) -> None:
    """Run the command that sends, as a user would in another terminal."""
    import subprocess
    import sys
    from tempfile import TemporaryFile

    from buddyline.errors import BuddylineError
    from buddyline.stack.supervisor import end_with_parent

    with TemporaryFile("w+") as words:
        sender = subprocess.Popen(
            [sys.executable, "-P", "-m", "buddyline", *arguments],
            stdout=words,
            stderr=words,
            start_new_session=True,
            preexec_fn=end_with_parent,
        )
        try:
            watch(lambda: sender.poll() is None)
        finally:
            failed = sender.poll()
            sender.terminate()
            sender.wait()
        if failed:
            words.seek(0)
            raise BuddylineError(words.read().strip().rpartition("buddyline: ")[2])
