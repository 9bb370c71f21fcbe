"""`buddyline baseline`."""

from typing import Annotated

import typer


def command(wearer: Annotated[str, typer.Argument(metavar="WEARER")]) -> None:
    """Take a wearer's resting baseline now. They should rest for 30 s."""
    from buddyline.cli._output import audit, user_name
    from buddyline.client.operator import Operator
    from buddyline.v1.commands_pb2 import Command

    with Operator(user_name()) as operator:
        operator.send(wearer, Command.ACTION_BASELINE)
    audit("baseline", wearer)
    print(f"The baseline of {wearer} is taken from the next 30 s of rest.")
