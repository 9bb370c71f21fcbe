"""Tells old backups of later erasures, so that even a restore into an empty stack honours them.

`console/backups.txt` lists the backups that this installation has written or restored. An erasure
adds the wearer's id to `BACKUP.erased` beside each. Both files hold one item a line.
"""

from pathlib import Path

from buddyline.settings import Settings


def remember_backup(settings: Settings, backup: Path) -> None:
    """Note where a backup is."""
    settings.console_folder.mkdir(parents=True, exist_ok=True)
    _add_line(_ledger(settings), str(backup.absolute()))


def mark_backups(settings: Settings, wearer_id: str) -> list[str]:
    """Mark the backups that are still where they were and can be marked, and list them."""
    marked = []
    for name in _lines(_ledger(settings)):
        try:
            if Path(name).is_file():
                _add_line(_marks(Path(name)), wearer_id)
                marked.append(name)
        except OSError:
            continue  # Read-only media must not stop an erasure. It is not listed as marked.
    return marked


def erased_since(backup: Path) -> set[str]:
    """The wearers who were erased after this backup was made."""
    return set(_lines(_marks(backup)))


def _ledger(settings: Settings) -> Path:
    return settings.console_folder / "backups.txt"


def _marks(backup: Path) -> Path:
    return backup.with_name(f"{backup.name}.erased")


def _lines(path: Path) -> list[str]:
    return path.read_text().splitlines() if path.exists() else []


def _add_line(path: Path, line: str) -> None:
    if line not in _lines(path):
        with path.open("a") as file:
            file.write(f"{line}\n")
