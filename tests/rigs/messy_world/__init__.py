"""A seeded simulation of ordinary devices and links, which checks that no emergency is silent.

The real gateway logic and stages run in one process on a simulated clock. `story` draws what
happens, `devices` turns it into frames that arrive, `world` runs them, and `checker` judges what
came out. `python tests/messy_run.py --help` runs many seeds, or replays one.
"""
