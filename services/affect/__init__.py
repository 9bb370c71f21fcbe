"""Stress, workload, emotion and advice for automation, every 10 s."""

from pathlib import Path

from buddyline.stage.service import Service

SERVICE = Service(
    "affect",
    stage=f"{__name__}.stage:AffectStage",
    tasks=f"{__name__}.training.tasks:TASKS",
    models=Path(__file__).parent / "models",
    methods={"stress": ("fusion", "intervals"), "pad": ("mlp", "tdnn")},
)
