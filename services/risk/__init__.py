"""The risk service."""

from buddyline.stage.service import Service

SERVICE = Service("risk")
