"""Opens the local stack to the network, with a certificate from an authority of its own.

The authority's key is never stored. So a phone that trusts it trusts this one certificate, and no
thief can make another.
"""

import json
import os
import socket
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

import psutil
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from buddyline.errors import BuddylineError
from buddyline.settings import HOST, HTTPS_FILE
from buddyline.stack.addresses import write_private

HTTPS_VERSION = 1
GOOD_FOR = timedelta(days=820)
"""Apple's systems refuse a certificate that lasts over 825 days."""
RENEW_WITHIN = timedelta(days=30)
_OTHER_USES = dict.fromkeys(
    (
        *("content_commitment", "key_encipherment", "data_encipherment", "key_agreement"),
        *("crl_sign", "encipher_only", "decipher_only"),
    ),
    False,
)
_OWN_SETTINGS = [
    f"BUDDYLINE_{name}"
    for name in ("TLS_CERT_FILE", "TLS_KEY_FILE", "TLS_CA_FILE", "PUBLIC_URL", "PUBLIC_HOST")
]


def open_to_network(home: Path, host: str = "") -> bool:
    """Write what `up` and every other command then find. True if that changed anything.

    A certificate that still serves is kept, as each phone has had to be told to trust it.
    """
    if named := [name for name in _OWN_SETTINGS if os.environ.get(name)]:
        raise BuddylineError(
            f"{named[0]} is set, but --https chooses that itself. Unset it, or leave out --https."
        )
    path = home / HTTPS_FILE
    before = {}
    with suppress(OSError, ValueError, TypeError):
        before = dict(json.loads(path.read_text()))
    if before.get("version", 1) > HTTPS_VERSION:
        raise BuddylineError(f"{path} was written by a newer release of Buddyline.")
    host = host.lower() or _address_for_phones(before.get("host", ""))
    if not HOST.fullmatch(host):
        raise BuddylineError(f"--host takes a name or an IPv4 address and no more, not {host!r}.")
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    path.parent.mkdir(exist_ok=True)
    if is_new := not _serves(path.parent, host):
        _make_certificates(path.parent, host)
    write_private(path, json.dumps({"version": HTTPS_VERSION, "host": host}))
    return is_new or host != before.get("host")


def close_to_network(home: Path) -> bool:
    """Take the settings away, and keep the certificate. True if there were any."""
    was_open = (home / HTTPS_FILE).exists()
    (home / HTTPS_FILE).unlink(missing_ok=True)
    return was_open


def expiry(certificate: Path) -> datetime:
    """When the first certificate in a PEM file ends."""
    return x509.load_pem_x509_certificate(certificate.read_bytes()).not_valid_after_utc


def _address_for_phones(last: str) -> str:
    """The last one while it may hold, or else that of the first real network."""
    states = psutil.net_if_stats()
    own = [
        (name.startswith(("docker", "br-", "veth", "virbr", "tun", "wg")), address.address)
        for name, addresses in psutil.net_if_addrs().items()
        for address in addresses
        if address.family == socket.AF_INET and name in states and states[name].isup
        if not ip_address(address.address).is_loopback
    ]
    if last and (isinstance(_name(last), x509.DNSName) or last in [address for _, address in own]):
        return last
    if not own:
        raise BuddylineError("This machine is on no network. Connect it, or give --host.")
    return min(own, key=lambda found: found[0])[1]


def _name(host: str) -> x509.GeneralName:
    with suppress(ValueError):
        return x509.IPAddress(ip_address(host))
    return x509.DNSName(host)


def _serves(folder: Path, host: str) -> bool:
    path = folder / "cert.pem"
    if not ((folder / "key.pem").exists() and (folder / "authority.pem").exists()):
        return False
    try:
        certificate = x509.load_pem_x509_certificate(path.read_bytes())
    except (OSError, ValueError):
        return False
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    return _name(host) in names and expiry(path) - datetime.now(UTC) > RENEW_WITHIN


def _make_certificates(folder: Path, host: str) -> None:
    now = datetime.now(UTC)
    signer = ec.generate_private_key(ec.SECP256R1())
    key = ec.generate_private_key(ec.SECP256R1())
    issuer = _called(f"Buddyline {now:%Y-%m-%d %H:%M} {host}")

    def draft(subject: x509.Name, own: ec.EllipticCurvePrivateKey) -> x509.CertificateBuilder:
        is_authority = own is signer
        usage = x509.KeyUsage(
            digital_signature=not is_authority, key_cert_sign=is_authority, **_OTHER_USES
        )
        return (
            x509.CertificateBuilder(issuer, subject, own.public_key(), x509.random_serial_number())
            .not_valid_before(now - timedelta(days=1))
            .not_valid_after(now + GOOD_FOR)
            .add_extension(x509.BasicConstraints(is_authority, None), True)
            .add_extension(usage, True)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(own.public_key()), False)
        )

    names = [_name(name) for name in dict.fromkeys([host, "localhost", "127.0.0.1"])]
    server = (
        draft(_called(host), key)
        .add_extension(x509.SubjectAlternativeName(names), False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), False
        )
    )
    secret = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    write_private(folder / "key.pem", secret.decode())
    for name, unsigned in (("authority.pem", draft(issuer, signer)), ("cert.pem", server)):
        signed = unsigned.sign(signer, hashes.SHA256())
        write_private(folder / name, signed.public_bytes(Encoding.PEM).decode())


def _called(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name[:64])])
