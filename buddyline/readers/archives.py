"""Unpacks zip and gzip files into a folder, within the limits."""

import gzip
import shutil
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from buddyline.readers import limits
from buddyline.readers.errors import ReadError

ZIP_STARTS = (b"PK\x03\x04", b"PK\x05\x06")
GZIP_START = b"\x1f\x8b"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError)


def is_clutter(parts: tuple[str, ...]) -> bool:
    """Whether a path is hidden, or something that an operating system added."""
    return any(part.startswith(".") or part == "__MACOSX" for part in parts)


def zip_sizes(path: Path) -> dict[str, int]:
    """The unpacked size of each file in a zip, once they are all within the limits."""
    try:
        with zipfile.ZipFile(path) as archive:
            return {member.filename: member.file_size for member in _members(archive, path)}
    except (*_DAMAGE, NotImplementedError) as error:
        raise ReadError(f"This zip cannot be unpacked: {error}") from error


def unpack_zip(path: Path, folder: Path) -> None:
    """Unpack plain files only, all inside `folder`. The sizes are checked before any is read."""
    try:
        with zipfile.ZipFile(path) as archive:
            for member in _members(archive, path):
                named = PurePosixPath(member.filename.replace("\\", "/")).parts
                parts = tuple(p.replace(":", "_") for p in named if p.strip("/") not in ("", ".."))
                if parts and not is_clutter(parts):
                    target = folder.joinpath(*parts)
                    target.parent.mkdir(parents=True, exist_ok=True)
                    with archive.open(member) as source, target.open("xb") as file:
                        shutil.copyfileobj(source, file)  # Never more than the stated size.
    except (*_DAMAGE, NotImplementedError) as error:
        raise ReadError(f"This zip cannot be unpacked: {error}") from error


def unpack_gzip(path: Path, folder: Path) -> Path:
    """Unpack one file. Its stated size is checked first, and its true size as it grows."""
    target = folder / (path.stem if path.stem.strip(".") else "file")
    packed = path.stat().st_size
    try:
        with path.open("rb") as raw:
            raw.seek(max(0, packed - 4))
            stated = int.from_bytes(raw.read(4), "little")
        if stated <= 1032 * packed:  # Deflate packs no tighter, so more means a cut-off file.
            _check_size(stated, packed)
        with gzip.open(path) as source, target.open("wb") as file:
            while block := source.read(2**20):
                _check_size(file.tell() + len(block), packed)
                file.write(block)
    except _DAMAGE as error:
        raise ReadError(f"This gzip file cannot be unpacked: {error}") from error
    return target


def _members(archive: zipfile.ZipFile, path: Path) -> list[zipfile.ZipInfo]:
    members = [member for member in archive.infolist() if not member.filename.endswith("/")]
    if len(members) > limits.MAX_FILES:
        raise ReadError(f"It holds {len(members):,} files, and the limit is {limits.MAX_FILES:,}.")
    _check_size(sum(member.file_size for member in members), path.stat().st_size)
    if any(member.flag_bits & 1 for member in members):
        raise ReadError("This zip has a password. Unpack it first, and give the folder.")
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise ReadError("This zip is not packed by deflate. Unpack it first, and give the folder.")
    return members


def _check_size(unpacked: int, packed: int) -> None:
    if unpacked > limits.MAX_UNPACKED_BYTES:
        limit = f"{limits.MAX_UNPACKED_BYTES // 2**30} GiB"
    elif unpacked > max(limits.SMALL_ARCHIVE_BYTES, limits.MAX_PACKING_RATIO * packed):
        limit = f"{limits.MAX_PACKING_RATIO} times its own size"
    else:
        return
    raise ReadError(
        f"It unpacks to {unpacked / 2**20:,.0f} MiB or more, and the limit is {limit}. "
        "If you trust it, unpack it yourself and give what it holds."
    )
