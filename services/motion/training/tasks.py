"""What `buddyline train` and `buddyline evaluate` offer for motion."""

from buddyline.evaluation.task import Task


def _task(name: str, summary: str, train: str, evaluate: str, *, own_data: bool = True) -> Task:
    actions = f"{__package__}.{train}:train", f"{__package__}.{evaluate}:evaluate"
    return Task(name, summary, *actions, takes_user_data=own_data)


TASKS = (
    _task(
        "activity",
        "Posture, walking and sit-to-stand from the trunk",
        "activity",
        "activity_scores",
    ),
    Task(
        "activity-hapt",
        "The same, fitted to non-commercial recordings",
        f"{__package__}.activity:train_on_hapt",
        f"{__package__}.activity_scores:evaluate_on_hapt",
    ),
    _task("activity-paper", "The seafarer paper's tree, outliers and vote", "seafarer", "seafarer"),
    Task(
        "falls",
        "Falls, which need no model",
        evaluate=f"{__package__}.fall_scores:evaluate",
    ),
    _task("strokes", "Swim strokes", "strokes", "stroke_scores"),
    _task(
        "strokes-paper",
        "The thesis's stroke classifiers and clusters",
        "thesis",
        "thesis",
        own_data=False,
    ),
    _task("poses", "A body suit's poses, public or your own", "poses", "pose_scores"),
    _task("poses-paper", "The diver report's DTW and four-frame network", "diver", "diver"),
)
