"""Names the verdicts on a signal."""

from buddyline.v1.signals_pb2 import Quality


def quality_name(quality: int) -> str:
    """A `Quality` as users write it, such as `lead_off`."""
    known = Quality.DESCRIPTOR.values_by_number.get(quality)
    return known.name.removeprefix("QUALITY_").lower() if known else f"quality_{quality}"
