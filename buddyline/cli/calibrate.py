"""`buddyline calibrate`."""

from typing import Annotated

import typer


def command(wearer: Annotated[str, typer.Argument(metavar="WEARER")]) -> None:
    """Calibrate a wearer's sensors. They should stand in a T-pose now."""
    from buddyline.cli._output import audit, user_name
    from buddyline.client.operator import Operator
    from buddyline.v1.commands_pb2 import Command

    with Operator(user_name()) as operator:
        operator.send(wearer, Command.ACTION_CALIBRATE)
    audit("calibrate", wearer)
    print(f"{wearer} should hold the T-pose for a few seconds.")
