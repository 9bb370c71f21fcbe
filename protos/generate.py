"""Generate the Python code of every message and RPC: `python protos/generate.py [OUT]`."""

import subprocess
import sys
from pathlib import Path

PROTOS = Path(__file__).parent


def generate(out: Path) -> None:
    """Write the modules and their type stubs under `out`."""
    sources = sorted(PROTOS.rglob("*.proto"))
    protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{PROTOS}"]
    stubs = f"--plugin=protoc-gen-mypy={Path(sys.executable).with_name('protoc-gen-mypy')}"
    options = [stubs, f"--python_out={out}", f"--mypy_out=quiet:{out}"]
    subprocess.run([*protoc, *options, *map(str, sources)], check=True)


if __name__ == "__main__":
    generate(Path(sys.argv[1]) if len(sys.argv) > 1 else PROTOS.parent)
