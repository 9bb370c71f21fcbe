"""Generates the secrets of a Compose stack, once, and writes each server's configuration.

Each server has a volume of its own under ROOT, so it sees no other's secrets. The services find
theirs in `stack.json`, as on a local stack.
"""

import argparse
import base64
import hashlib
import json
import re
import secrets
import shutil
import sys
from pathlib import Path

from buddyline.errors import BuddylineError
from buddyline.settings import ADDRESSES_FILE, Settings, load_settings
from buddyline.stack.addresses import ADDRESSES_VERSION, write_private
from buddyline.stack.containers.readers import READER
from buddyline.stack.programs import POM

PLATFORM_USER = "buddyline"
MQTT_USER = "_gateway"
_PLAIN = "org.apache.kafka.common.security.plain.PlainLoginModule required"


def set_up(settings: Settings, options: argparse.Namespace) -> None:
    """Write every file. Secrets that exist are kept, so it runs before each start."""
    root: Path = options.root
    kafka, redis, reader, grafana, mqtt = (
        _secret(settings.home / "secrets" / name)
        for name in ("kafka", "redis", READER, "grafana", "mqtt")
    )
    addresses = {
        "version": ADDRESSES_VERSION,
        "kafka": options.kafka,
        "kafka_protocol": "SASL_PLAINTEXT",
        "kafka_user": PLATFORM_USER,
        "kafka_password": kafka,
        "redis_url": f"redis://:{redis}@{options.redis}/0",
        "registry_url": f"redis://:{redis}@{options.redis}/1",
    }
    write_private(settings.home / ADDRESSES_FILE, json.dumps(addresses, indent=2))
    write_private(root / "redis/password", redis)
    write_private(root / "redis/redis.conf", f"requirepass {redis}\n")
    write_private(root / "grafana/password", grafana)
    write_private(root / "kafka/server.properties", _broker(settings, options, kafka, reader))
    shutil.copyfile(POM.with_name("log4j2.properties"), root / "kafka/log4j2.properties")
    _mosquitto(settings, options, mqtt)
    addresses["mqtt_url"] = f"mqtt://{MQTT_USER}:{mqtt}@{options.mqtt}"
    (settings.home / "notifier").mkdir(exist_ok=True)  # Docker cannot, in a read-only volume.
    (settings.home / "mqtt").mkdir(exist_ok=True)  # The home of the gateway that speaks MQTT.
    write_private(settings.home / "mqtt" / ADDRESSES_FILE, json.dumps(addresses, indent=2))


def _secret(path: Path) -> str:
    if not path.exists():
        path.parent.mkdir(mode=0o700, exist_ok=True)
        write_private(path, secrets.token_hex(24))
    return path.read_text().strip()


def _broker(settings: Settings, options: argparse.Namespace, own: str, reader: str) -> str:
    """The local broker's properties, with a password on each listener but the controller's."""
    folder = options.root / "kafka"
    controller = f"127.0.0.1:{options.controller_port}"
    inside, outside = (
        f"{settings.listen_host}:{address.rpartition(':')[2]}"
        for address in (options.kafka, options.readers)
    )
    properties = {
        "log.dirs": folder / "data",
        "controller.quorum.voters": f"1@{controller}",
        "listeners": f"PLATFORM://{inside},READERS://{outside},CONTROLLER://{controller}",
        "advertised.listeners": f"PLATFORM://{options.kafka},READERS://{options.readers}",
        "inter.broker.listener.name": "PLATFORM",
        "listener.security.protocol.map": "PLATFORM:SASL_PLAINTEXT,CONTROLLER:PLAINTEXT,"
        f"READERS:{'SASL_SSL' if settings.tls_cert_file else 'SASL_PLAINTEXT'}",
        "sasl.enabled.mechanisms": "PLAIN",
        "sasl.mechanism.inter.broker.protocol": "PLAIN",
        "listener.name.platform.plain.sasl.jaas.config": f'{_PLAIN} username="{PLATFORM_USER}" '
        f'password="{own}" user_{PLATFORM_USER}="{own}";',
        "listener.name.readers.plain.sasl.jaas.config": f'{_PLAIN} user_{READER}="{reader}";',
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        # Only the controller's listener is anonymous, and it is on the container's own loopback.
        "super.users": f"User:{PLATFORM_USER};User:ANONYMOUS",
    }
    if settings.tls_cert_file:
        write_private(folder / "readers.pem", _key_store(settings))
        properties["listener.name.readers.ssl.keystore.type"] = "PEM"
        properties["listener.name.readers.ssl.keystore.location"] = folder / "readers.pem"
    lines = (f"{name}={value}\n" for name, value in properties.items())
    return POM.with_name("server.properties").read_text() + "".join(lines)  # The later line wins.


def _key_store(settings: Settings) -> str:
    if not (settings.tls_cert_file and settings.tls_key_file):
        raise BuddylineError("Set both BUDDYLINE_TLS_CERT_FILE and BUDDYLINE_TLS_KEY_FILE.")
    key = settings.tls_key_file.read_text()
    if "-----BEGIN PRIVATE KEY-----" not in key:
        raise BuddylineError(
            f"Kafka reads only PKCS #8 keys, and {settings.tls_key_file} is not one. "
            "Convert it with `openssl pkcs8 -topk8 -nocrypt`."
        )
    return f"{key}\n{settings.tls_cert_file.read_text()}"


def _mosquitto(settings: Settings, options: argparse.Namespace, password: str) -> None:
    """The devices' listener needs a certificate. The gateway has one of its own, in the clear."""
    folder = options.root / "mosquitto"
    # A listener's options follow it. Left without it, they would open Mosquitto's default port.
    paragraphs = (options.mqtt_files / "mosquitto.conf").read_text().split("\n\n")
    listeners = [text for text in paragraphs if re.search("^listener ", text, re.MULTILINE)]
    kept = [text for text in paragraphs if text not in listeners]
    if settings.tls_cert_file and settings.tls_key_file:
        write_private(folder / "cert.pem", settings.tls_cert_file.read_text())
        write_private(folder / "key.pem", settings.tls_key_file.read_text())
        kept.append(listeners[0])
    kept.append(f"listener {options.mqtt.rpartition(':')[2]} {settings.listen_host}\n")
    write_private(folder / "mosquitto.conf", "\n\n".join(kept))
    write_private(folder / "acl", (options.mqtt_files / "acl").read_text())
    if not (folder / "passwords").exists():  # Operators add their devices to it.
        salt = secrets.token_bytes(12)
        rounds = 101
        digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, rounds)
        hashed = "$".join(base64.b64encode(part).decode() for part in (salt, digest))
        write_private(folder / "passwords", f"{MQTT_USER}:$7${rounds}${hashed}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path, help="holds the servers' volumes")
    parser.add_argument("--kafka", required=True, help="HOST:PORT, as the services reach it")
    parser.add_argument("--readers", required=True, help="HOST:PORT, as readers reach Kafka")
    parser.add_argument("--controller-port", type=int, required=True)
    parser.add_argument("--redis", required=True, help="HOST:PORT")
    parser.add_argument("--mqtt", required=True, help="HOST:PORT, as the gateway reaches it")
    parser.add_argument("--mqtt-files", type=Path, required=True, help="gateway/mosquitto")
    try:
        set_up(load_settings(), parser.parse_args())
    except (BuddylineError, OSError) as error:
        sys.exit(f"buddyline: {error}")


if __name__ == "__main__":
    main()
