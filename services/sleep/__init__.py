"""The sleep service."""

from buddyline.stage.service import Service

SERVICE = Service("sleep")
