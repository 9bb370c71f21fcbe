"""The manual's `peaks` service, as a package that a user has installed."""

import re
from pathlib import Path

MANUAL = Path(__file__).parents[2] / "docs/architecture.md"

# What protoc would generate, for a message with a header and rows of time_s and peak_bpm.
_MESSAGE = """
import buddyline, msgspec
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format
from buddyline.v1.cardiac_pb2 import CardiacResult

_file = text_format.Parse('''
    name: "peaks.proto" syntax: "proto3" dependency: "buddyline/v1/header.proto"
    message_type { name: "Peak"
        field { name: "time_s" number: 1 type: TYPE_DOUBLE }
        field { name: "peak_bpm" number: 2 type: TYPE_FLOAT } }
    message_type { name: "Peaks"
        field { name: "header" number: 1 type_name: ".buddyline.v1.Header" }
        field { name: "results" number: 2 type_name: ".Peak" label: LABEL_REPEATED } }
''', descriptor_pb2.FileDescriptorProto())
try:
    _known = descriptor_pool.Default().FindFileByName(_file.name)
except KeyError:
    _known = descriptor_pool.Default().AddSerializedFile(_file.SerializeToString())
Peaks = message_factory.GetMessageClass(_known.message_types_by_name["Peaks"])
"""


def install(folder):
    """With `folder` on Python's path, the service is installed."""
    section = MANUAL.read_text().partition("## Adding a service")[2]
    code, entry_points = re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)[:2]
    (folder / "my_package.py").write_text(_MESSAGE + code)
    (info := folder / "my_package-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: my-package\nVersion: 1\n")
    points = entry_points.replace("project.entry-points.", "").replace('"', "")
    (info / "entry_points.txt").write_text(points)
