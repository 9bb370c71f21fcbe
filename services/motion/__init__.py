"""Posture, changes of posture, falls, swim strokes and the poses of a body suit."""

from pathlib import Path

from buddyline.stage.service import Service

SERVICE = Service(
    "motion",
    stage=f"{__name__}.stage:MotionStage",
    tasks=f"{__name__}.training.tasks:TASKS",
    models=Path(__file__).parent / "models",
    methods={
        "activity": ("trained", "hapt", "tree", "tree_vote"),
        "stroke": ("trained", "knn", "svm", "forest", "elu", "elu_ensemble", "ensemble"),
        "pose": ("trained", "dtw", "four_frames"),
    },
)
