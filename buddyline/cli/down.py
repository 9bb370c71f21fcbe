"""`buddyline down`."""


def command() -> None:
    """Stop the local stack. Its data stays."""
    from buddyline.settings import default_home
    from buddyline.stack.control import stop_stack

    home = default_home()
    print("The stack has stopped." if stop_stack(home) else f"No stack was running in {home}.")
