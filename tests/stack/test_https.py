"""`up --https`, without a stack."""

import ssl
import stat

import pytest

from buddyline.errors import BuddylineError
from buddyline.settings import HTTPS_FILE, load_settings
from buddyline.stack.https import close_to_network, open_to_network


def shake_hands(settings, host):
    server = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    server.load_cert_chain(settings.tls_cert_file, settings.tls_key_file)
    client = ssl.create_default_context(cafile=settings.tls_ca_file)
    client.verify_flags |= ssl.VERIFY_X509_STRICT
    there = ssl.MemoryBIO()
    back = ssl.MemoryBIO()
    asking = client.wrap_bio(back, there, server_hostname=host)
    for end in (asking, server.wrap_bio(there, back, server_side=True)):
        with pytest.raises(ssl.SSLWantReadError):
            end.do_handshake()
    asking.do_handshake()


@pytest.mark.parametrize("host", ["192.168.1.20", "ship.example"])
def test_the_certificate_names_this_machine_and_every_command_finds_it(tmp_path, host):
    assert open_to_network(tmp_path, host)

    settings = load_settings(tmp_path)
    shake_hands(settings, host)
    shake_hands(settings, "127.0.0.1")
    with pytest.raises(ssl.SSLCertVerificationError):
        shake_hands(settings, "other.example")
    assert settings.listen_host == "0.0.0.0"
    assert settings.link_url == f"https://{host}:7402"
    assert settings.phone_page_url == f"https://{host}:7401/phone/"
    keys = [path for path in tmp_path.glob("*/*") if "PRIVATE KEY" in path.read_text()]
    assert [(path, stat.S_IMODE(path.stat().st_mode)) for path in keys] == [
        (settings.tls_key_file, 0o600)
    ]


def test_a_certificate_is_kept_until_it_no_longer_serves(tmp_path):
    open_to_network(tmp_path, "ship.example")
    authority = load_settings(tmp_path).own_authority
    first = authority.read_text()

    assert not open_to_network(tmp_path)
    assert close_to_network(tmp_path)
    assert load_settings(tmp_path).phone_page_url == "http://127.0.0.1:7401/phone/"
    assert open_to_network(tmp_path, "ship.example")
    assert authority.read_text() == first
    assert open_to_network(tmp_path, "barge.example")
    assert authority.read_text() != first


def test_what_would_not_work_is_refused_and_damage_is_mended(tmp_path, monkeypatch):
    with pytest.raises(BuddylineError, match="--host takes"):
        open_to_network(tmp_path, "https://ship.example:7402")
    open_to_network(tmp_path, "ship.example")
    (tmp_path / HTTPS_FILE).write_text("[")
    with pytest.raises(BuddylineError, match="up --https"):
        load_settings(tmp_path)
    assert open_to_network(tmp_path, "ship.example")
    monkeypatch.setenv("BUDDYLINE_PUBLIC_URL", "http://192.168.1.20:7402")
    with pytest.raises(BuddylineError, match="BUDDYLINE_PUBLIC_URL is set"):
        open_to_network(tmp_path)


@pytest.mark.parametrize(
    ("variables", "page"),
    [
        ({"PUBLIC_URL": "https://ship.example"}, "https://ship.example/phone/"),
        ({"PUBLIC_URL": "http://ship.example:7402"}, "http://ship.example:7401/phone/"),
        ({"PHONE_URL": "https://in.ship.example/"}, "https://in.ship.example/phone/"),
    ],
)
def test_the_page_is_found_behind_a_proxy(tmp_path, monkeypatch, variables, page):
    for name, value in variables.items():
        monkeypatch.setenv(f"BUDDYLINE_{name}", value)

    assert load_settings(tmp_path).phone_page_url == page
