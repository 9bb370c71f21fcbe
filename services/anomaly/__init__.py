"""The anomaly service."""

from buddyline.stage.service import Service

SERVICE = Service("anomaly")
