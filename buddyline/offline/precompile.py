"""Compiles every stage now and not at its first use: `python -m buddyline.offline.precompile`."""

from concurrent.futures import ProcessPoolExecutor

from buddyline.dsp.jit import compile_imported
from buddyline.stage.service import find_service, installed_services


def precompile(name: str) -> None:
    """Fill Numba's cache for one service."""
    find_service(name).load_stage()
    compile_imported()


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        list(pool.map(precompile, [n for n, s in installed_services().items() if s.stage]))
