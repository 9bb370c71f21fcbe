"""What `buddyline train` and `buddyline evaluate` offer for sleep."""

from buddyline.evaluation.task import Task

TASKS = (
    Task(
        "sleep",
        "Four sleep stages from beat intervals, and the thesis's two clusterings",
        train=f"{__package__}.stages:train",
        evaluate=f"{__package__}.stages:evaluate",
    ),
)
