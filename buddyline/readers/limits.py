"""What a recording may hold. `docs/files.md` states the same limits."""

from buddyline.readers.errors import ReadError

MAX_FILE_BYTES = 16 * 2**30
MAX_UNPACKED_BYTES = 4 * 2**30
MAX_PACKING_RATIO = 500
"""Of an archive that unpacks to over `SMALL_ARCHIVE_BYTES`. Real signals reach about 20."""
SMALL_ARCHIVE_BYTES = 32 * 2**20
MAX_FILES = 1000
MAX_LINE_CHARACTERS = 100_000
MAX_SAMPLES = 500_000_000
MAX_CHANNELS = 64
MAX_DURATION_S = 31 * 86_400
MAX_INTERVALS = 18_000_000
"""More beat intervals than this cannot fit in `MAX_DURATION_S`, however short they are."""
MIN_RATE_HZ = 1 / 3600
MAX_RATE_HZ = 20_000


def check_rate(rate_hz: float) -> float:
    """Return a rate that a file states, unless no sensor could have it."""
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise ReadError(
            f"A rate of {rate_hz:g} Hz is outside the limits of one sample an hour "
            f"to {MAX_RATE_HZ:,} Hz."
        )
    return rate_hz


def check_file_size(size_bytes: int) -> None:
    if size_bytes > MAX_FILE_BYTES:
        raise ReadError(f"It is larger than the limit of {MAX_FILE_BYTES // 2**30} GiB.")


def check_channels(count: int) -> None:
    if count > MAX_CHANNELS:
        raise ReadError(
            f"It has {count:,} channels, and the limit is {MAX_CHANNELS}. "
            "Export only those that you need."
        )


def check_intervals(count: int) -> None:
    if count > MAX_INTERVALS:
        raise ReadError(
            f"It has over {MAX_INTERVALS:,} rows, which is more beats than fit in the limit of "
            f"{MAX_DURATION_S // 86_400} days. Split it into shorter parts."
        )


def check_samples(count: int) -> None:
    if count > MAX_SAMPLES:
        raise ReadError(f"It holds over {MAX_SAMPLES:,} samples. Split it into shorter parts.")


def check_duration(duration_s: float) -> None:
    if not duration_s <= MAX_DURATION_S:
        raise ReadError(
            f"It spans {duration_s / 86_400:.4g} days, and the limit is "
            f"{MAX_DURATION_S // 86_400}. Check its times and their unit, or split it."
        )
