import json
import subprocess
import sys


def logged(set_up):
    program = f"""
import logging, sys
from buddyline.logs import log, log_as_json, log_as_text
{set_up}
log.info("all is well")
log.warning("100% of it failed", cause="no disk", tries=2)
log.error("it broke", exc_info=KeyError("ann"))
logging.getLogger("a library").info("a whole message")
logging.getLogger("a library").warning("trouble with %s", "TLS")
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    return done.stderr


def test_a_service_logs_json_with_a_key_for_each_field():
    lines = [json.loads(line) for line in logged("log_as_json('risk', 'info')").splitlines()]

    assert all(line.pop("time") and line.pop("service") == "risk" for line in lines)
    assert lines == [
        {"level": "info", "event": "all is well"},
        {"level": "warning", "event": "100% of it failed", "cause": "no disk", "tries": 2},
        {"level": "error", "event": "it broke", "exception": "KeyError: 'ann'"},
        {"level": "warning", "event": "trouble with TLS"},
    ]


def test_a_services_level_leaves_out_what_is_below_it():
    assert "all is well" not in logged("log_as_json('risk', 'warning')")


def test_a_watched_command_also_shows_progress():
    assert "INFO all is well" in logged("log_as_text()")


def test_a_program_that_sets_nothing_up_hears_only_of_trouble():
    assert logged("").startswith("100% of it failed (cause: no disk, tries: 2)\nit broke\n")
