"""What `buddyline evaluate` offers for heart rate variability. There is nothing to train."""

from buddyline.evaluation.task import Task

TASKS = (
    Task(
        "hrv",
        "RMSSD and SDNN after the cleaning of intervals, on MIT-BIH and GUDB",
        evaluate=f"{__package__}.evaluation:evaluate",
    ),
)
