"""The processes of the local stack: their commands and configuration files."""

import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from buddyline.settings import Settings
from buddyline.stack.addresses import write_private
from buddyline.stack.programs import POM, Programs
from buddyline.stage.service import chosen_services, shipped_model_folders

# One small broker: a quick start and few threads matter more than peak throughput.
_JAVA_FLAGS = ("-Xms64m", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-Xss512k")


@dataclass(frozen=True)
class Plan:
    """How to start one process."""

    name: str
    command: list[str]
    port: int
    """Where it is asked whether it is ready."""
    variables: dict[str, str] = field(default_factory=dict)
    folder: Path | None = None
    """Its data. When that is empty, `prepare` runs first."""
    prepare: list[str] | None = None


def plan_stack(settings: Settings, programs: Programs, addresses: dict[str, Any]) -> list[Plan]:
    """Write the servers' configuration, and list every process, the servers first."""
    ports = addresses["ports"]
    python = [sys.executable, "-P", "-m"]
    folders = [str(folder) for folder in (settings.own_models, *shipped_model_folders())]
    model_server = [*python, "buddyline.inference.server", "--port", str(ports["models"])]
    plans = [_kafka(settings.home, programs, addresses), _redis(settings.home, programs, addresses)]
    if any(service.models for service in chosen_services(addresses["services"])):
        plans.append(Plan("models", [*model_server, *folders], ports["models"]))
    for name in addresses["services"].split(","):
        variables = {
            "BUDDYLINE_HOME": str(settings.home),
            "BUDDYLINE_HEALTH_PORT": str(ports[name]),
            "BUDDYLINE_SERVICES": addresses["services"],
        }
        plans.append(Plan(name, [*python, "buddyline", "run", name], ports[name], variables))
    return plans


def _kafka(home: Path, programs: Programs, addresses: dict[str, Any]) -> Plan:
    broker = addresses["kafka"]
    controller = f"127.0.0.1:{addresses['ports']['controller']}"
    config = home / "kafka.properties"
    config.write_text(
        POM.with_name("server.properties").read_text()
        + f"controller.quorum.voters=1@{controller}\n"
        + f"listeners=PLAINTEXT://{broker},CONTROLLER://{controller}\n"
        + f"advertised.listeners=PLAINTEXT://{broker}\n"
    )
    logging = f"-Dlog4j2.configurationFile={POM.with_name('log4j2.properties').as_uri()}"
    java = [str(programs.java), *_JAVA_FLAGS, logging, "-cp", str(programs.kafka_jars / "*")]
    formatting = ["format", "-t", addresses["cluster_id"], "-c", config.name, "--ignore-formatted"]
    return Plan(
        "kafka",
        [*java, "kafka.Kafka", config.name],
        addresses["ports"]["kafka"],
        folder=home / "kafka",
        prepare=[*java, "kafka.tools.StorageTool", *formatting],
    )


def _redis(home: Path, programs: Programs, addresses: dict[str, Any]) -> Plan:
    config = home / "redis.conf"
    port = addresses["ports"]["redis"]
    lines = (
        "bind 127.0.0.1",
        f"port {port}",
        f"requirepass {addresses['redis_password']}",
        "dir redis",
        "appendonly yes",
        "appendfsync everysec",
        "auto-aof-rewrite-min-size 256mb",
        "rdbcompression no",
        'save ""',
    )
    write_private(config, "\n".join(lines) + "\n")
    return Plan("redis", [str(programs.redis), str(config)], port, folder=home / "redis")
