"""Sleep stages every 30 s, and a summary of each night."""

from pathlib import Path

from buddyline.stage.service import Service

SERVICE = Service(
    "sleep",
    stage=f"{__name__}.stage:SleepStage",
    tasks=f"{__name__}.training.tasks:TASKS",
    models=Path(__file__).parent / "models",
    methods={"sleep": ("trained", "rules", "pca_kmeans", "autoencoder_kmeans")},
)
