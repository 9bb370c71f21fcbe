"""`buddyline protos`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    out: Annotated[
        Path,
        typer.Option(file_okay=False, metavar="DIR", help="Give this to protoc as its -I folder."),
    ],
) -> None:
    """Write the .proto files of every message and call."""
    package = Path(__file__).parents[1]
    # A wheel holds them in the package. A checkout has them beside it.
    installed = package / "protos"
    folder = installed if installed.is_dir() else package.parent / "protos" / "buddyline"
    target = out / "buddyline" / "v1"
    target.mkdir(parents=True, exist_ok=True)
    sources = [path for path in (folder / "v1").iterdir() if path.suffix == ".proto"]
    for source in sources:
        (target / source.name).write_bytes(source.read_bytes())
    print(f"Wrote {len(sources)} files to {target}")
