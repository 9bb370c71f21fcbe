"""Conditioning: turns frames from any device into clean, regular signals with their quality."""

from buddyline.stage.service import Service

SERVICE = Service("conditioning", stage=f"{__name__}.stage:ConditioningStage", stream="signals")
