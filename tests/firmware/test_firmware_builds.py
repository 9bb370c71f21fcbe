import re
import subprocess
from pathlib import Path

from rigs.device_rigs import lacking, program


def test_the_core_passes_its_own_tests_and_a_short_fuzzing_under_sanitizers(make):
    output = make("test")

    assert "ok a_power_cut_in_any_write_loses_no_stored_frame" in output
    assert "ok nothing_waits_for_a_lookup_or_a_close" in output
    assert "ok 300 runs" in output


def test_every_exported_name_has_a_prefix_that_no_sdk_uses(make):
    make("host")
    firmware = Path(__file__).parents[2] / "firmware"
    objects = [make.folder / f"host/{path.stem}.o" for path in firmware.glob("core/*.c")]
    listing = ["nm", "--extern-only", "--format=posix", *objects, make.folder / "host/main.o"]
    names = re.findall(r"^(\w+) [TDBR] ", subprocess.check_output(listing, text=True), re.M)
    board = "".join(path.read_text() for path in firmware.glob("esp-idf/main/*.c"))
    on_board = re.findall(r"^(?!static|typedef)\w[\w *]*?(\w+)(?:\(.*\{| =.*;|;)$", board, re.M)
    names += [f"strap_{name}" if f"strap_{name}" in names else name for name in on_board]

    assert {"strap_hal_random", "strap_store_read", "strap_link_start"} <= set(names)
    assert {name for name in names if not name.startswith("strap_")} == {"main", "app_main"}


def test_the_core_cross_compiles_for_rv32_is_small_and_has_no_heap(make):
    program("riscv64-unknown-elf-gcc", "gcc-riscv64-unknown-elf")
    if not Path("/usr/lib/picolibc/riscv64-unknown-elf").is_dir():
        lacking("needs the Debian package picolibc-riscv64-unknown-elf")

    code, data, zeroed = map(int, make("rv32").splitlines()[-1].split()[:3])
    listing = ["riscv64-unknown-elf-nm", make.folder / "strap-rv32.elf"]
    symbols = set(subprocess.check_output(listing, text=True).split())

    assert code < 24_000
    assert data + zeroed < 110_000
    assert {"strap_step", "pb_encode"} <= symbols
    assert not symbols & {"malloc", "calloc", "realloc", "sbrk"}
