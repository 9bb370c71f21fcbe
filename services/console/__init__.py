"""The console: an HTTP API with live push, and the web app that is built on it."""

from buddyline.stage.service import Service

SERVICE = Service("console", main=f"{__name__}.main:main")
