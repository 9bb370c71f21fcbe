"""What `buddyline evaluate` can run for this service. There is nothing to train."""

from buddyline.evaluation.task import Task

TASKS = (
    Task(
        "anomaly",
        "Finding the one anomaly in each series of the UCR archive",
        evaluate=f"{__package__}.scores:evaluate",
    ),
)
