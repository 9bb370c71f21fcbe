"""Whatever a file holds, it is read or refused with a `ReadError`."""

from itertools import islice

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from buddyline.readers import ReadError, read_recording

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SAMPLES = {
    "ecg.csv": "time_s,ecg_mv,rr\n" + "".join(f"0.0{i},0.{i},\n" for i in range(9)),
    "dated.csv": "time;hr\n" + "".join(f"25.03.2024 12:00:0{i};6{i},5\n" for i in range(9)),
    "rr.txt": "800\n810\n790\n805\n",
    "IBI.csv": "1711368000.000000, IBI\n2.0,0.75\n2.75,0.75\n",
    "ACC.csv": "1711368000,1711368000,1711368000\n32,32,32\n0,0,64\n0,1,63\n",
    "rr.hrm": "[Params]\nDate=20240325\nStartTime=12:00:00.0\nInterval=238\n[HRData]\n800\n810\n",
    "shimmer.csv": "S_Timestamp_Unix_CAL,S_PPG_A13_UNCAL,\nms,no_units,\n"
    + "".join(f"1.71136800000{i}E12,20{i},\n" for i in range(9)),
    "plux.txt": '# OpenSignals Text File Format\n# {"a": {"sampling rate": 100, "sensor": ["ECG"], '
    '"column": ["nSeq", "CH1"], "resolution": [16], "device": "biosignalsplux"}}\n0\t9\n1\t8\n',
}
DAMAGE = [
    "",
    "0",
    "-1",
    "1e308",
    "1e-300",
    "nan",
    ",",
    ";",
    "\n",
    '"',
    "9" * 20,
    "99:99",
    "\0",
    "#",
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=40)
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 6), st.sampled_from(DAMAGE)), max_size=4))
def test_a_damaged_file_is_read_or_refused(folder, name, edits):
    content = SAMPLES[name]
    for share, length, inserted in edits:
        place = int(share * len(content))
        content = content[:place] + inserted + content[place + length :]
    (folder / name).write_text(content)

    try:
        recording = read_recording(folder / name)
    except ReadError as error:
        assert edits, error
        assert name in str(error)
    else:
        assert recording.duration_s > 0
        assert all(frame.duration_us >= 0 for frame in islice(recording.frames(), 50))


def test_a_huge_time_does_not_overflow(folder):
    (folder / "huge.csv").write_text("1e308,936\n1.25,1020\n2.24,990\n3.23,1054\n")
    with pytest.raises(ReadError, match="no header"):
        read_recording(folder / "huge.csv")


def test_a_sampled_curve_named_rr_is_not_taken_for_beat_intervals(folder):
    (folder / "r.hea").write_text("r 1 250 100\nr.dat 16 1/ms 16 0 0 0 0 RR\n")
    (folder / "r.dat").write_bytes((800).to_bytes(2, "little") * 100)
    with pytest.raises(ReadError, match="known signal"):
        read_recording(folder / "r.hea")
