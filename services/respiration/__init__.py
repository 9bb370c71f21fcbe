"""Breathing from a belt, a regulator, chest motion, ECG or PPG."""

from buddyline.stage.service import Service

SERVICE = Service(
    "respiration",
    stage=f"{__name__}.stage:RespirationStage",
    tasks=f"{__name__}.training.tasks:TASKS",
    methods={"breath_rate": ("fusion", "fft")},
)
