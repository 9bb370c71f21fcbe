"""What `buddyline evaluate` can score of the risk service."""

from buddyline.evaluation.task import Task

_HERE = __name__.rpartition(".")[0]

TASKS = (
    Task(
        "alerts",
        "Time to alert on spliced emergencies, and false alerts on ordinary and noisy ECG.",
        evaluate=f"{_HERE}.evaluation.ecg:evaluate",
    ),
    Task(
        "emergencies",
        "Missed emergencies in real patients, beside false alerts in sport and daily life.",
        evaluate=f"{_HERE}.evaluation.emergencies:evaluate",
    ),
    Task(
        "crew",
        "All alerts per hour for a simulated crew of 40, with strap swaps and link loss.",
        evaluate=f"{_HERE}.evaluation.crew:evaluate",
    ),
)
