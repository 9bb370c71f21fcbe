"""The respiration service."""

from buddyline.stage.service import Service

SERVICE = Service("respiration")
