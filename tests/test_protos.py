import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_generated_code_is_current(tmp_path):
    subprocess.run([sys.executable, ROOT / "protos/generate.py", tmp_path], check=True)

    def generated(root):
        return {path.name: path.read_text() for path in (root / "buddyline/v1").glob("*_pb2*")}

    assert "frames_pb2.py" in generated(tmp_path)
    assert generated(ROOT) == generated(tmp_path), "run `make protos`"


def test_the_protos_command_writes_files_that_name_their_go_and_java_packages(tmp_path):
    subprocess.run([sys.executable, "-m", "buddyline", "protos", "--out", tmp_path], check=True)

    for source in ROOT.glob("protos/buddyline/v1/*.proto"):
        text = (tmp_path / "buddyline/v1" / source.name).read_text()
        assert 'option go_package = "buddyline/v1;buddylinev1";' in text, source
        assert 'option java_package = "buddyline.v1";' in text, source
