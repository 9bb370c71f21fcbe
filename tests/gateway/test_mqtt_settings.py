import pytest
from buddyline.gateway.listeners.mqtt import client_maker

from buddyline.errors import BuddylineError
from buddyline.settings import Settings


@pytest.mark.parametrize("url", ["broker", "http://broker", "mqtt://", "mqtt://a:secret@broker:x"])
def test_a_bad_broker_address_is_named_without_its_password(url):
    with pytest.raises(BuddylineError, match="BUDDYLINE_MQTT_URL") as caught:
        client_maker(Settings(mqtt_url=url))

    assert "secret" not in str(caught.value)


def test_a_missing_certificate_is_named(tmp_path):
    with pytest.raises(BuddylineError, match="BUDDYLINE_MQTT_CA_FILE"):
        client_maker(Settings(mqtt_url="mqtts://broker", mqtt_ca_file=tmp_path / "none.pem"))
