"""One explainable answer per person to "is someone in trouble?", and the alerts that follow."""

from buddyline.stage.service import Service

SERVICE = Service(
    "risk",
    stage=f"{__name__}.stage:RiskStage",
    tasks=f"{__name__}.training.tasks:TASKS",
    limits=f"{__name__}.rule_set:limits_in_force",
    check_rules=f"{__name__}.rule_check:check_rules",
)
