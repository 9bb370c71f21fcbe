"""Unusual stretches and motifs, by SAX, HOT SAX and Sequitur. It needs no training."""

from buddyline.stage.service import Service

SERVICE = Service(
    "anomaly",
    stage=f"{__name__}.stage:AnomalyStage",
    stream="anomalies",
    tasks=f"{__name__}.training.tasks:TASKS",
    methods={"anomaly": ("aspects", "hot_sax", "sequitur")},
)
