"""The heart from an optical sensor: pulses at rest, and a spectral tracker in motion."""

from .monitor import PpgSecond, PpgState, track_ppg

__all__ = ["PpgSecond", "PpgState", "track_ppg"]
