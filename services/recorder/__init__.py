"""The recorder service."""

from buddyline.stage.service import Service

SERVICE = Service("recorder")
