"""What `buddyline train` and `buddyline evaluate` offer for the heart."""

from buddyline.evaluation.task import Task

TASKS = (
    Task(
        "beats",
        "The ECG beat network, on MIT-BIH and the noise stress test",
        train=f"{__package__}.beat_model:train",
        evaluate=f"{__package__}.beat_scores:evaluate",
    ),
    Task(
        "beat_kinds",
        "The networks for a beat's kind and for fibrillation; scores the kinds",
        train=f"{__package__}.shape_models:train",
        evaluate=f"{__package__}.rhythm_scores:evaluate_kinds",
    ),
    Task(
        "rhythm",
        "Atrial fibrillation, from intervals and from ECG",
        train=f"{__package__}.rhythm_model:train",
        evaluate=f"{__package__}.rhythm_scores:evaluate_rhythms",
    ),
    Task(
        "underwater",
        "Heart rate under imitated water; trains the thesis's counting networks",
        train=f"{__package__}.counting_models:train",
        evaluate=f"{__package__}.underwater_scores:evaluate",
    ),
    Task(
        "ppg",
        "Heart rate from PPG, at rest on BIDMC and from the wrist in exercise",
        evaluate=f"{__package__}.ppg_scores:evaluate",
    ),
    Task(
        "hrv",
        "RMSSD and SDNN after the cleaning of intervals, on MIT-BIH and GUDB",
        evaluate=f"{__package__}.hrv_scores:evaluate",
    ),
)
