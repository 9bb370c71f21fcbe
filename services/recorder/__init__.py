"""The recorder: every stream, raw frames included, into the Parquet history."""

from buddyline.stage.service import Service

SERVICE = Service("recorder", main=f"{__name__}.main:main")
