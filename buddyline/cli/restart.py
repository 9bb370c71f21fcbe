"""`buddyline restart`."""

from typing import Annotated

import typer


def command(
    name: Annotated[
        str | None,
        typer.Argument(help="A process that `buddyline status` lists. Leave it out for all."),
    ] = None,
) -> None:
    """Restart the local stack, or one of its processes.

    It returns when they are ready. They keep the settings that `up` was given: to change those,
    run `down` and `up`.
    """
    from buddyline.cli._output import say
    from buddyline.settings import default_home
    from buddyline.stack.control import restart_stack

    restart_stack(default_home(), name, say)
    print(f"{name or 'The stack'} is ready.")
