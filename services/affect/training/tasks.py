"""What `buddyline train` and `buddyline evaluate` offer for affect."""

from functools import partial

from buddyline.evaluation.table import Table
from buddyline.evaluation.task import Job, Task

_SUMMARIES = {
    "stress": "Stress against rest, from every signal of a wristband or strap",
    "stress_intervals": "Stress from beat intervals alone, by the 56-30-2 network",
    "workload": "Mental load against rest",
    "pleasantness": "Pleasant against unpleasant",
    "pad": "Pleasure, arousal and dominance, by the 30-20-9 perceptron",
    "pad_tdnn": "Pleasure, arousal and dominance, by the time-delay network",
    "emotion": "Six emotions, by linear discriminants",
}


def _train(model: str, job: Job) -> Table | None:
    from .teaching import train

    return train(model, job)


def _evaluate(model: str, job: Job) -> list[Table]:
    from .scores import evaluate

    return evaluate(model, job)


TASKS = tuple(
    Task(
        model,
        summary,
        train=partial(_train, model),
        evaluate=partial(_evaluate, model),
        takes_user_data=True,
        takes_wearer=True,
        takes_force=True,
    )
    for model, summary in _SUMMARIES.items()
)
