"""A short recording need not wait for the compiler."""

import pytest

from buddyline import SimulatedWearer
from buddyline.dsp import jit
from buddyline.offline import analyze_tables


def nearly(value):
    return pytest.approx(value, rel=1e-4, abs=1e-3) if isinstance(value, float) else value


def test_plain_python_gives_the_compiled_results_without_compiling(monkeypatch):
    recording = SimulatedWearer().recording(35)
    compiled = analyze_tables(recording)
    monkeypatch.setattr(jit._OnFirstUse, "compiled", property(lambda _: pytest.fail("compiled")))

    with jit.interpreting():
        plain = analyze_tables(recording)

    assert len(compiled["beats"]) > 30
    for table in ("beats", "cardiac", "respiration", "motion", "risk"):
        for row, expected in zip(plain[table], compiled[table], strict=True):
            assert row == {name: nearly(value) for name, value in expected.items()}, table
