"""A service that began as a fork is a process like any other."""

import os

import psutil


def test_a_forked_service_has_its_name_group_and_log_and_holds_no_lock(stack):
    process = psutil.Process(stack.pid("sleep"))
    files = {file.fd: file.path for file in process.open_files()}

    assert " ".join(process.cmdline()).strip().endswith("buddyline run sleep")
    assert os.getpgid(process.pid) == process.pid
    assert files[1] == files[2] == str(stack.home / "logs/sleep.log")
    assert str(stack.home / "lock") not in files.values()
