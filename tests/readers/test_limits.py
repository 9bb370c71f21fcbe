"""Every stated limit holds in every reader, and before the samples are loaded where it can."""

import gzip
import os
import tracemalloc
import zipfile

import pytest

from buddyline.readers import ReadError, ReadOptions, limits, read_recording
from buddyline.readers.formats import read_together
from buddyline.readers.segments import read_segments
from buddyline.readers.text import BLOCK_CHARACTERS

DAY_S = 86_400
E4_START = "1711368000.000000\n"


def edf(path, *, seconds, rate_hz=100, signals=1, bdf=False, last_onset_s=None, stated=None):
    """Records of 1 s. The samples are a hole in the file, which takes no room on the disk."""
    has_holes = last_onset_s is not None
    width = 3 if bdf else 2
    labels = ["ECG", *(f"EEG {n}" for n in range(1, signals)), *["EDF Annotations"] * has_holes]
    count = len(labels)
    sizes = [rate_hz] * signals + [20] * has_holes
    header = "\xffBIOSEMI" if bdf else f"{0:<8}"
    header += f"{'':160}25.03.2412.00.00{256 * (count + 1):<8}{'EDF+D' * has_holes:44}"
    header += f"{stated or seconds:<8}{1:<8}{count:<4}" + "".join(f"{n:16}" for n in labels)
    for value, size in [("", 80), ("mV", 8), (-5, 8), (5, 8), (-2048, 8), (2047, 8), ("", 80)]:
        header += f"{value:<{size}}" * count
    header += "".join(f"{size:<8}" for size in sizes) + " " * 32 * count
    with path.open("wb") as file:
        file.write(header.encode("latin-1"))
        file.truncate(len(header) + seconds * width * sum(sizes))
        for record, onset_s in enumerate([*range(seconds - 1), last_onset_s] * has_holes):
            file.seek(len(header) + (record + 1) * width * sum(sizes) - 40)
            file.write(f"+{onset_s}\x14\x14".encode())
    return path


def wfdb(path, *, seconds, rate_hz=100, signals=1, comment=""):
    lines = [f"r.dat 16 200/mV 16 0 0 0 0 {'EEG' if n else 'ECG'}\n" for n in range(signals)]
    header = path.with_name("r.hea")
    header.write_text(f"r {signals} {rate_hz} {seconds * rate_hz}\n{''.join(lines)}{comment}")
    path.with_name("r.dat").touch()
    os.truncate(path.with_name("r.dat"), 2 * signals * seconds * rate_hz)
    return header


def peak_mb_of_refusal(path, cause, options=None):
    for library in ("edfio", "wfdb", "pyarrow.csv"):
        __import__(library)
    tracemalloc.start()
    try:
        with pytest.raises(ReadError, match=cause):
            read_recording(path, options)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def bdf(path, **size):
    return edf(path, bdf=True, **size)


@pytest.mark.parametrize("write", [edf, bdf, wfdb])
@pytest.mark.parametrize(
    ("size", "cause"),
    [
        ({"seconds": 32 * DAY_S}, "32 days, and the limit is 31"),
        ({"seconds": 6 * DAY_S, "rate_hz": 1000}, "over 500,000,000 samples"),
        ({"seconds": 3600, "signals": 65}, "65 channels, and the limit is 64"),
        ({"seconds": 3600, "rate_hz": 20_001}, "20,000 Hz"),
        ({"seconds": 20 * DAY_S, "signals": 64}, "16 GiB"),
    ],
)
def test_a_header_past_a_limit_is_refused_before_any_sample_is_loaded(tmp_path, write, size, cause):
    assert peak_mb_of_refusal(write(tmp_path / "r.edf", **size), cause) < 5


@pytest.mark.parametrize("write", [edf, bdf, wfdb])
def test_64_signals_are_read(tmp_path, write):
    assert read_recording(write(tmp_path / "r.edf", seconds=2, signals=64)).duration_s == 2


def test_an_edfs_length_counts_its_holes_and_what_it_holds_whatever_it_states(tmp_path):
    path = tmp_path / "r.edf"
    holed = edf(path, seconds=3, signals=64, last_onset_s=DAY_S)
    assert read_recording(holed).duration_s == DAY_S + 1
    assert peak_mb_of_refusal(edf(path, seconds=3, last_onset_s=32 * DAY_S), "32 days") < 5
    assert peak_mb_of_refusal(edf(path, seconds=32 * DAY_S, stated=-1), "32 days") < 5
    assert read_recording(edf(path, seconds=3, stated=32 * DAY_S)).duration_s == 3
    assert read_recording(edf(path, seconds=3, stated=2)).duration_s == 3


def test_limits_hold_inside_archives(tmp_path):
    wide = edf(tmp_path / "r.edf", seconds=1, signals=65)
    (tmp_path / "r.edf.gz").write_bytes(gzip.compress(wide.read_bytes()))
    with zipfile.ZipFile(tmp_path / "r.zip", "w") as archive:
        archive.write(wide, wide.name)

    for name in ("r.edf.gz", "r.zip"):
        with pytest.raises(ReadError, match="65 channels"):
            read_recording(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "head", "options"),
    [("HR.csv", f"{E4_START}1.000000\n", None), ("hr.csv", "hr\n", ReadOptions(rate_hz=1))],
)
def test_too_many_days_at_a_known_rate_are_refused_by_their_whole_length(
    tmp_path, name, head, options
):
    (tmp_path / name).write_text(head + "60\n" * 70 * DAY_S)

    with pytest.raises(ReadError, match="spans 70 days"):
        read_recording(tmp_path / name, options)


@pytest.mark.parametrize(
    ("name", "head", "row"),
    [
        ("rr.txt", "", "800\n"),
        ("rr.hrm", "[Params]\nInterval=238\n[HRData]\n", "800\n"),
        ("EDA.csv", f"{E4_START}4.000000\n", "0.5\n"),
        ("tags.csv", "", E4_START),
        ("MARKER.txt", "Time;Marker start/stop\n", "2024-03-25T12:00:00;MARKER_START\n"),
        ("r.hea", "r 1 100\nr.dat 16 200/mV 16 0 0 0 0 ECG\n", "# A remark\n"),
    ],
)
def test_a_long_line_deep_in_any_text_is_refused(tmp_path, name, head, row):
    (tmp_path / name).write_text(f"{head}{row * 1000}# {'x' * 300_000}\n{row}")

    with pytest.raises(ReadError, match="longer than 100,000 characters"):
        read_recording(tmp_path / name)


@pytest.mark.parametrize("before", [0, 10_000, BLOCK_CHARACTERS - 50_000])
def test_the_longest_line_is_read_and_one_more_character_is_not(tmp_path, before):
    def read(length):
        rows = f"0.5,{'x' * 15}\n" * (before // 20 + 5)
        (tmp_path / "a.csv").write_text(f"ecg_mv,remark\n{rows}0.5,{'x' * (length - 4)}\n0.5,x\n")
        return read_recording(tmp_path / "a.csv", ReadOptions(rate_hz=100))

    assert read(100_000).duration_s == pytest.approx((before // 20 + 7) / 100)
    with pytest.raises(ReadError, match="longer than"):
        read(100_001)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("rr.txt", "800\n" * 20),
        ("rr.hrm", "[Params]\nInterval=238\n[HRData]\n" + "800\n" * 20),
        ("IBI.csv", "1711368000.000000, IBI\n" + "2.0,0.75\n" * 20),
        ("rr.csv", "time_s,rr_ms\n" + "".join(f"{n},1000\n" for n in range(20))),
    ],
)
def test_beat_intervals_are_not_gathered_without_end(tmp_path, monkeypatch, name, text):
    monkeypatch.setattr(limits, "MAX_INTERVALS", 10)
    (tmp_path / name).write_text(text)

    with pytest.raises(ReadError, match="more beats than fit"):
        read_recording(tmp_path / name)


def test_the_samples_of_several_devices_count_together(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SAMPLES", 300)
    paths = [edf(tmp_path / name, seconds=2) for name in ("a.edf", "b.edf")]

    with pytest.raises(ReadError, match=r"b\.edf: It holds over 300 samples"):
        read_together(paths, ReadOptions())


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("rows", "labels"),
    [
        ('0,1,"rest,\n\n# eyes ""shut"""\n1,2,task\n', ['rest,\n\n# eyes "shut"', "task"]),
        ('0,1,"rest\n1,2,"task"\n', ["rest", "task"]),
        ('0,1,"rest\n1,2,task', ["rest", "task"]),
        ('# "A remark\n0,1,5" nail\n1,2,7" nail\n', ['5" nail', '7" nail']),
    ],
)
def test_a_quoted_label_may_have_several_lines_and_a_stray_quote_takes_none(
    tmp_path, rows, labels, ending
):
    (tmp_path / "parts.csv").write_text(f"start,end,label\n{rows}", newline=ending)

    entries = read_segments(tmp_path / "parts.csv", ReadOptions()).entries

    assert [entry.label for entry in entries] == labels
