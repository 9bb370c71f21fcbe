"""The motion service."""

from buddyline.stage.service import Service

SERVICE = Service("motion")
