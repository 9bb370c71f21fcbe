"""Posture, changes of posture, falls, swim strokes and the poses of a body suit."""

from pathlib import Path

from buddyline.stage.service import Service

SERVICE = Service(
    "motion",
    stage=f"{__name__}.stage:MotionStage",
    models=Path(__file__).parent / "models",
)
