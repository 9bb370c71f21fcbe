"""Beats, heart rate and its variability, from ECG, PPG or a device's own readings."""

from pathlib import Path

from buddyline.stage.service import Service

SERVICE = Service(
    "cardiac",
    stage=f"{__name__}.stage:CardiacStage",
    tasks=f"{__name__}.training.tasks:TASKS",
    models=Path(__file__).parent / "models",
    methods={
        "beats": ("network", "held_out", "classical"),
        "heart_rate": (
            "beats",
            "peaks",
            "cwt",
            "kalman",
            "pan_tompkins",
            "cnn",
            "rnn",
            "cnn_rnn",
            "cnn_rnn_dry",
        ),
    },
)
