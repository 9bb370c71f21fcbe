"""Refuse changes that break a released message: `python protos/breaking.py [--record]`.

`released.txt` lists every released message, field, enum value and RPC, and each must stay as it is.
Names count as well as numbers, because they are the JSON keys and the tables' columns.
`--record` adds what is new, at a release.
"""

import subprocess
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from google.protobuf import descriptor_pb2 as pb

PROTOS = Path(__file__).parent
RELEASED = "released.txt"


def promises(protos: Path) -> set[str]:
    """One line for each thing that a device or a reader may depend on."""
    with TemporaryDirectory() as scratch:
        out, sources = Path(scratch, "set"), map(str, protos.rglob("*.proto"))
        protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{protos}"]
        subprocess.run([*protoc, f"--descriptor_set_out={out}", *sources], check=True)
        files = pb.FileDescriptorSet.FromString(out.read_bytes()).file
    lines = set()
    for file in files:
        lines |= {
            *_messages(file.package, file.message_type),
            *_enums(file.package, file.enum_type),
        }
        for service in file.service:
            for rpc in service.method:
                takes = "stream " * rpc.client_streaming + rpc.input_type
                gives = "stream " * rpc.server_streaming + rpc.output_type
                lines.add(f"{file.package}.{service.name}/{rpc.name} ({takes}) returns ({gives})")
    return lines


def _messages(scope: str, messages: Iterable[pb.DescriptorProto]) -> Iterator[str]:
    for message in messages:
        name = f"{scope}.{message.name}"
        yield name
        for field in message.field:
            kind = field.type_name or field.Type.Name(field.type).removeprefix("TYPE_").lower()
            if field.label == field.LABEL_REPEATED:
                kind = f"repeated {kind}"
            elif field.proto3_optional:
                kind = f"optional {kind}"
            elif field.HasField("oneof_index"):
                kind = f"{kind} in {message.oneof_decl[field.oneof_index].name}"
            yield f"{name}.{field.name} = {field.number}: {kind}"
        yield from _messages(name, message.nested_type)
        yield from _enums(name, message.enum_type)


def _enums(scope: str, enums: Iterable[pb.EnumDescriptorProto]) -> Iterator[str]:
    for enum in enums:
        yield from (f"{scope}.{enum.name}.{value.name} = {value.number}" for value in enum.value)


def main(protos: Path, *, record: bool) -> None:
    path, current = protos / RELEASED, promises(protos)
    released = set() if record and not path.exists() else set(path.read_text().splitlines())
    if broken := sorted(released - current):
        cure = "Put them back, mark them [deprecated = true], and add new ones beside them."
        sys.exit("\n".join(["These were released, and are gone or changed:", *broken, cure]))
    if record:
        path.write_text("".join(f"{line}\n" for line in sorted(current)))


if __name__ == "__main__":
    main(PROTOS, record=sys.argv[1:] == ["--record"])
