"""What `buddyline evaluate` can run for this service. There is nothing to train."""

from buddyline.evaluation.task import Task

TASKS = (
    Task(
        "breath_rate",
        "Breathing rate from chest impedance, PPG and ECG, on BIDMC",
        evaluate=f"{__package__}.scores:evaluate",
    ),
)
