"""Finds Java, Redis and Kafka, and fetches what is missing into the cache, once."""

import asyncio
import fcntl
import hashlib
import os
import re
import shutil
import ssl
import struct
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from buddyline.errors import BuddylineError

POM = Path(__file__).parent / "kafka" / "pom.xml"
OLDEST_JAVA = 17
OLDEST_REDIS = 6

Say = Callable[[str], object]


@dataclass(frozen=True)
class Programs:
    java: Path
    redis: Path
    kafka_jars: Path


def find_programs(cache: Path, say: Say) -> Programs:
    """What is on the PATH is preferred. Once this has worked it needs no network."""
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        java = _on_path("java", "-version", OLDEST_JAVA)
        java = java or _from_conda_forge(cache, "java", f"openjdk {OLDEST_JAVA}.*", say)
        redis = _on_path("redis-server", "--version", OLDEST_REDIS)
        redis = redis or _from_conda_forge(cache, "redis-server", "redis-server", say)
        jars = cache / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
        if not jars.is_dir():
            maven = _on_path("mvn") or _from_conda_forge(cache, "mvn", "maven", say)
            _fetch_kafka(maven, java, jars, say)
    return Programs(java, redis, jars)


def _on_path(program: str, version_flag: str = "", oldest: int = 0) -> Path | None:
    path = shutil.which(program)
    if path and version_flag:
        answer = subprocess.run([path, version_flag], capture_output=True, text=True, check=False)
        version = re.search(r'(?:version "|v=)(\d+)', answer.stdout + answer.stderr)
        if not version or int(version[1]) < oldest:
            return None
    return Path(path) if path else None


def _from_conda_forge(cache: Path, program: str, package: str, say: Say) -> Path:
    prefix = cache / program
    finished = prefix / ".finished"
    if not finished.exists():
        import rattler

        async def install() -> None:
            virtual = rattler.VirtualPackage.detect()
            records = await rattler.solve(["conda-forge"], [package], virtual_packages=virtual)
            say(f"  {len(records)} packages, {sum(r.size or 0 for r in records) / 1e6:.0f} MB")
            await rattler.install(records, prefix, cache_dir=cache / "downloads")

        say(f"Fetching {program} from conda-forge into {prefix} ...")
        try:
            asyncio.run(install())
        except Exception as error:  # The installer's errors share no base class.
            raise BuddylineError(
                f"{program} is not installed, and conda-forge did not supply it ({error}). "
                "Connect to a network for the first start, or install it yourself."
            ) from error
        finished.touch()
    return prefix / "bin" / program


def _fetch_kafka(maven: Path, java: Path, jars: Path, say: Say) -> None:
    partial = jars.with_suffix(".partial")
    shutil.rmtree(partial, ignore_errors=True)
    partial.mkdir()
    shutil.copy(POM, partial)  # Maven writes beside it, and the package may be read-only.
    say("Fetching Apache Kafka with Maven ...")
    environment = {"JAVA_HOME": str(java.resolve().parent.parent), **os.environ}
    if java.is_relative_to(jars.parent) and _write_trust_store(partial / "trusted.jks"):
        options = environment.get("MAVEN_OPTS", "")
        environment["MAVEN_OPTS"] = f"-Djavax.net.ssl.trustStore=trusted.jks {options}"
    command = [str(maven), "--batch-mode", "dependency:copy-dependencies", "-DoutputDirectory=."]
    errors = []
    count = 0
    with subprocess.Popen(
        command, cwd=partial, env=environment, text=True,
        stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
    ) as process:  # fmt: skip
        for line in process.stdout or ():
            count += "Downloaded" in line
            if "Downloaded" in line and count % 50 == 0:
                say(f"  {count} files so far")
            elif "ERROR" in line or not line.startswith("["):
                errors.append(line.strip())
    if process.returncode or not any(partial.glob("kafka_*.jar")):
        raise BuddylineError(
            "Maven could not fetch Kafka. Connect to a network for the first start, and check "
            f"your Maven settings. It said: {' '.join(errors[:3])}"
        )
    partial.rename(jars)


def _write_trust_store(path: Path) -> bool:
    """Give a fetched Java this machine's authorities, such as a company's, in its JKS format."""
    certificates = ssl.create_default_context().get_ca_certs(binary_form=True)
    store = struct.pack(">III", 0xFEEDFEED, 2, len(certificates))
    for index, der in enumerate(certificates):
        store += struct.pack(">IH4sQH5sI", 2, 4, b"%04d" % index, 0, 5, b"X.509", len(der)) + der
    path.write_bytes(store + bytes(20))  # The digest is checked only against a password.
    return bool(certificates)
