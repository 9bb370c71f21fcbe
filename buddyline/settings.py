"""Settings: `BUDDYLINE_*` variables first, then what the local stack wrote into its folder."""

import json
import os
import re
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from pydantic import Field, SecretStr, ValidationError, ValidationInfo, field_validator
from pydantic_settings import (
    BaseSettings,
    InitSettingsSource,
    JsonConfigSettingsSource,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
)

from buddyline.errors import BuddylineError

ADDRESSES_FILE = "stack.json"
HTTPS_FOLDER = "https"
HTTPS_FILE = f"{HTTPS_FOLDER}/open.json"
"""While it exists the local stack is open to the network, with the certificates beside it."""
HOST = re.compile(r"[A-Za-z0-9]([A-Za-z0-9.-]{0,251}[A-Za-z0-9])?")


def default_home() -> Path:
    """The folder of the local stack."""
    return Path(os.environ.get("BUDDYLINE_HOME") or "~/.buddyline").expanduser().absolute()


class Settings(BaseSettings):
    """Each field is set by the variable `BUDDYLINE_` plus its name in capitals."""

    model_config = SettingsConfigDict(
        env_prefix="BUDDYLINE_", extra="ignore", env_ignore_empty=True
    )

    home: Path = Field(default_factory=default_home)
    cache: Path = Path("~/.cache/buddyline").expanduser()
    """Where `up` keeps Kafka and the programs that it had to fetch."""
    services: str = ""
    """The services that `up` starts, separated by commas. Empty means all."""

    kafka: str = ""
    """Bootstrap servers as HOST:PORT, separated by commas."""
    kafka_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    kafka_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    kafka_user: str = ""
    kafka_password: SecretStr = SecretStr("")
    kafka_ca_file: Path | None = None
    partitions: int = Field(default=6, ge=1)
    replication: int = Field(default=1, ge=1)
    retention_hours: float = Field(default=24, gt=0)
    """These three apply when the topics are created."""

    redis_url: SecretStr = SecretStr("")
    """Stage snapshots and baselines."""
    registry_url: SecretStr = SecretStr("")
    """Wearers, devices, watches and clock anchors. Empty means `redis_url`."""
    models: str = ""
    """TensorFlow Serving's gRPC address. Empty runs networks in each service's own process."""

    listen_host: str = "127.0.0.1"
    gateway_port: int = Field(default=7400, ge=1, le=65535)
    gateway_http_port: int = Field(default=7401, ge=1, le=65535)
    gateway_tcp_port: int = Field(default=7403, ge=1, le=65535)
    console_port: int = Field(default=7402, ge=1, le=65535)
    health_port: int = Field(default=0, ge=0, le=65535)
    """Serves /livez, /readyz and /metrics. 0 turns it off."""
    gateway: str = ""
    """Where clients reach the gateway's gRPC listener. Empty means this machine."""
    tls_cert_file: Path | None = None
    tls_key_file: Path | None = None
    """With both, every listener of the gateway speaks TLS."""
    tls_ca_file: Path | None = None
    """With it, clients speak TLS to the gateway and trust this certificate."""
    mqtt_url: SecretStr = SecretStr("")
    """A broker that the gateway takes frames from: mqtt://USER:PASSWORD@HOST:PORT, or mqtts://."""
    mqtt_ca_file: Path | None = None
    """The certificate that vouches for an mqtts broker. Without it, the system's do."""

    history_days: float = Field(default=0, ge=0)
    """How long the recorder keeps history. 0 keeps all of it."""
    history_seal_s: float = Field(default=1200, ge=1)
    """The longest that a running watch's data waits in the spool before it becomes Parquet."""

    rules: Path | None = None
    """A folder of risk rule files, which override the shipped ones."""
    contacts: Path | None = None
    """A file of contacts, who are called as well as those that the console keeps."""
    public_url: str = ""
    """Where a contact's phone reaches the console. Empty means `console_url`."""
    public_host: str = ""
    """This machine's name on the network. It stands in for both addresses, if they are empty."""
    phone_url: str = ""
    """Where a wearer's phone reaches the gateway's HTTP port. See `phone_page_url`."""
    time_zone: str = ""
    """The site's zone, such as Europe/Oslo, for pages and hours on duty. Empty: the machine's."""
    map_link: str = "https://www.openstreetmap.org/?mlat={latitude}&mlon={longitude}"
    """The address at which a page or report shows a position."""
    map_tiles: str = ""
    """Where browsers fetch the crew map's background: an address with {z}, {x} and {y}."""
    map_credit: str = ""
    """The notice that the tiles' terms ask for."""

    batch_ms: int = Field(default=400, ge=1, le=1000)
    """The gateway gathers frames for this long. Results wait up to as long; less costs more CPU."""
    snapshot_s: float = Field(default=10, gt=0)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("kafka")
    @classmethod
    def _check_servers(cls, servers: str) -> str:
        if servers and not all(re.fullmatch(r"[^\s/]+:\d+", one) for one in servers.split(",")):
            raise ValueError("it must be HOST:PORT, or several with only commas between them")
        return servers

    @field_validator("kafka_user", "kafka_password")
    @classmethod
    def _check_sasl(cls, value: str | SecretStr, info: ValidationInfo) -> str | SecretStr:
        if info.data.get("kafka_protocol", "").startswith("SASL") and not value:
            raise ValueError("SASL needs it")
        return value

    @field_validator("redis_url", "registry_url")
    @classmethod
    def _check_redis(cls, url: SecretStr) -> SecretStr:
        try:
            parts = urlsplit(url.get_secret_value())
            is_good = parts.scheme in ("redis", "rediss", "unix") and parts.port != 0
        except ValueError:  # Its message may quote the password.
            is_good = False
        if url and not is_good:
            raise ValueError("it must look like redis://:PASSWORD@HOST:PORT/0, or rediss://")
        return url

    @field_validator("public_url", "phone_url")
    @classmethod
    def _check_public_url(cls, url: str) -> str:
        if url and not re.fullmatch(r"https?://[^\s/?#@]+(/[^\s?#]*)?", url):
            raise ValueError("it must look like https://buddyline.example.org")
        return url.rstrip("/")

    @field_validator("map_link")
    @classmethod
    def _check_map_link(cls, url: str) -> str:
        if not (
            re.fullmatch(r"(https?://|geo:)\S+", url)
            and "{latitude}" in url
            and "{longitude}" in url
        ):
            raise ValueError("it must look like https://maps.example.org/?q={latitude},{longitude}")
        return url

    @field_validator("map_tiles")
    @classmethod
    def _check_map_tiles(cls, url: str) -> str:
        is_address = re.fullmatch(r"https?://[A-Za-z0-9.-]+(:\d+)?/\S+", url)
        if url and not (is_address and all(f"{{{name}}}" in url for name in "zxy")):
            raise ValueError("it must look like https://tiles.example.org/{z}/{x}/{y}.png")
        return url

    @field_validator("public_host")
    @classmethod
    def _check_public_host(cls, host: str) -> str:
        if host and not HOST.fullmatch(host):
            raise ValueError("it must be a name or an IPv4 address, and no more")
        return host

    @field_validator("time_zone")
    @classmethod
    def _check_time_zone(cls, name: str) -> str:
        try:
            return name and ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            raise ValueError("it must be a zone's name, such as Europe/Oslo") from None

    @field_validator("kafka_ca_file", "tls_cert_file", "tls_key_file", "tls_ca_file")
    @classmethod
    def _check_file(cls, path: Path | None) -> Path | None:
        if path and not (os.access(path, os.R_OK) and path.is_file()):
            raise ValueError(f"{path} is not a file that this user can read")
        return path

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        home = Path(init_settings().get("home") or default_home())
        local_stack = JsonConfigSettingsSource(settings_cls, home / ADDRESSES_FILE)
        opened = InitSettingsSource(settings_cls, _opened_to_network(home))
        return init_settings, env_settings, local_stack, opened

    @property
    def gateway_address(self) -> str:
        return self.gateway or f"127.0.0.1:{self.gateway_port}"

    @property
    def gateway_http_url(self) -> str:
        return self._url("127.0.0.1", self.gateway_http_port)

    @property
    def console_url(self) -> str:
        return self._url("127.0.0.1", self.console_port)

    @property
    def link_url(self) -> str:
        """What the links in pages begin with."""
        return self.public_url or self._url(self.public_host or "127.0.0.1", self.console_port)

    @property
    def phone_page_url(self) -> str:
        """The wearer's page. A proxy that ends TLS for the console is taken to serve it too."""
        public = urlsplit(self.public_url)
        is_behind_proxy = public.scheme == "https" and not self.tls_cert_file
        own = self._url(public.hostname or self.public_host or "127.0.0.1", self.gateway_http_port)
        return f"{self.phone_url or (self.public_url if is_behind_proxy else own)}/phone/"

    @property
    def own_authority(self) -> Path | None:
        """The certificate that phones must be told to trust, if `up --https` made it."""
        path = self.home / HTTPS_FOLDER / "authority.pem"
        return path if self.tls_ca_file == path else None

    @property
    def zone(self) -> ZoneInfo | None:
        """The site's zone. `None` is the machine's own, as `datetime.astimezone` takes it."""
        return ZoneInfo(self.time_zone) if self.time_zone else None

    @property
    def history_folder(self) -> Path:
        """The folder of recorded history and its labels."""
        return self.home / "history"

    @property
    def console_folder(self) -> Path:
        """The folder of the console's accounts and audit log."""
        return self.home / "console"

    @property
    def own_models(self) -> Path:
        """The folder of models that users have trained."""
        return self.home / "models"

    def missing(self, variable: str) -> BuddylineError:
        """The error for an address that neither a variable nor a local stack gives."""
        return BuddylineError(
            f"No stack has been started in {self.home}. Run `buddyline up`, or set "
            f"BUDDYLINE_HOME to its folder, or set {variable}."
        )

    def _url(self, host: str, port: int) -> str:
        return f"http{'s' if self.tls_cert_file else ''}://{host}:{port}"


def _opened_to_network(home: Path) -> dict[str, object]:
    """The settings of `up --https`."""
    if not (home / HTTPS_FILE).exists():
        return {}
    try:
        host = json.loads((home / HTTPS_FILE).read_text())["host"]
    except (ValueError, KeyError, TypeError):
        raise BuddylineError(
            f"{home / HTTPS_FILE} is damaged. Run `buddyline up --https`."
        ) from None
    folder = home / HTTPS_FOLDER
    return {
        "listen_host": "0.0.0.0",
        "public_host": host,
        "tls_cert_file": folder / "cert.pem",
        "tls_key_file": folder / "key.pem",
        "tls_ca_file": folder / "authority.pem",
    }


def load_settings(home: Path | None = None) -> Settings:
    """Read and check the settings. `home` overrides `BUDDYLINE_HOME`."""
    try:
        return Settings(home=home.expanduser().absolute() if home else default_home())
    except ValidationError as error:
        faults = [f"BUDDYLINE_{str(f['loc'][0]).upper()}: {f['msg']}" for f in error.errors()]
        text = "; ".join(faults).replace("Value error, ", "")
        raise BuddylineError(f"Bad settings. {text}.") from None
    except ValueError as error:
        raise BuddylineError(
            f"{ADDRESSES_FILE} in the stack's folder is damaged: {error}"
        ) from None
