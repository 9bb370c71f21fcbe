import subprocess
import sys

import pytest

from buddyline.errors import BuddylineError
from buddyline.settings import load_settings


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("KAFKA", "broker", "KAFKA: it must be HOST:PORT"),
        ("KAFKA", "a:1, b:2", "KAFKA: it must be HOST:PORT"),
        ("KAFKA_PROTOCOL", "SASL_SSL", "KAFKA_USER: SASL needs it.*KAFKA_PASSWORD: SASL needs it"),
        ("KAFKA_CA_FILE", "missing.pem", "missing.pem is not a file"),
        ("TLS_KEY_FILE", ".", "is not a file"),
        ("REDIS_URL", "localhost:6379", "REDIS_URL: it must look like"),
        ("REGISTRY_URL", "redis://:hunter/2@localhost", "REGISTRY_URL: it must look like"),
        ("PARTITIONS", "0", "PARTITIONS: Input should be greater"),
    ],
)
def test_a_bad_setting_is_refused_at_start_by_name(monkeypatch, name, value, cause):
    monkeypatch.setenv(f"BUDDYLINE_{name}", value)

    with pytest.raises(BuddylineError, match=cause) as refusal:
        load_settings()

    assert "hunter" not in str(refusal.value)


@pytest.mark.parametrize("trouble", ["HEALTH.beat()", "HEALTH.stopping.set()"])
def test_a_process_that_hangs_or_cannot_drain_ends_itself(trouble):
    program = f"""
import time
from buddyline import health
health.STUCK_AFTER_S = health.DRAIN_S = 0.1
health.start_process("test", "127.0.0.1", 0, "info")
health.{trouble}
time.sleep(100)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)

    assert done.returncode == 1
    assert "no progress" in done.stderr
