"""The error that users see."""


class BuddylineError(Exception):
    """A failure that a user can mend. Its message names the cause and, where known, the cure."""
