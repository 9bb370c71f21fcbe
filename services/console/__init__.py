"""The console service."""

from buddyline.stage.service import Service

SERVICE = Service("console")
