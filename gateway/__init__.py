"""The gateway: puts device frames on Kafka."""

from buddyline.stage.service import Service

SERVICE = Service("gateway", main=f"{__name__}.main:main")
