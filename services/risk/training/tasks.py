"""What `buddyline evaluate` can score of the risk service."""

from buddyline.evaluation.task import Task

TASKS = (
    Task(
        "alerts",
        "Time to alert on spliced emergencies, and false alerts on ordinary and noisy ECG.",
        evaluate=f"{__package__}.alert_scores:evaluate",
    ),
    Task(
        "emergencies",
        "Missed emergencies in real patients, beside false alerts in sport and daily life.",
        evaluate=f"{__package__}.emergency_scores:evaluate",
    ),
    Task(
        "heat",
        "How often and how early the heart rate alone warns of a core temperature of 38.5 C.",
        evaluate=f"{__package__}.heat_scores:evaluate",
    ),
    Task(
        "crew",
        "All alerts per hour for a simulated crew of 40, with strap swaps and link loss.",
        evaluate=f"{__package__}.crew_scores:evaluate",
    ),
)
