"""The certificate that the listeners present."""

import ssl

from buddyline.errors import BuddylineError
from buddyline.settings import Settings


def server_context(settings: Settings) -> ssl.SSLContext | None:
    """A context for the listeners, or `None` if they speak in the clear."""
    if not settings.tls_cert_file and not settings.tls_key_file:
        return None
    if not settings.tls_cert_file or not settings.tls_key_file:
        raise BuddylineError(
            "Set both BUDDYLINE_TLS_CERT_FILE and BUDDYLINE_TLS_KEY_FILE, or neither."
        )
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(settings.tls_cert_file, settings.tls_key_file)
    except OSError as error:
        raise BuddylineError(
            f"{settings.tls_cert_file} and {settings.tls_key_file} are not a PEM certificate "
            f"and its key: {error}"
        ) from None
    return context
