"""The affect service."""

from buddyline.stage.service import Service

SERVICE = Service("affect")
