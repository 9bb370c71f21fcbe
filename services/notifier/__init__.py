"""Calls people and webhooks when an alert sounds, or when monitoring itself has stopped."""

from buddyline.stage.service import Service

SERVICE = Service("notifier", main=f"{__name__}.main:main")
