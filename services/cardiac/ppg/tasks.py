"""What `buddyline evaluate` offers for the optical pulse. There is nothing to train."""

from buddyline.evaluation.task import Task

TASKS = (
    Task(
        "ppg",
        "Heart rate from PPG, at rest on BIDMC and from the wrist in exercise",
        evaluate=f"{__package__}.evaluation:evaluate",
    ),
)
