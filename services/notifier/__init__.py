"""The notifier service."""

from buddyline.stage.service import Service

SERVICE = Service("notifier")
