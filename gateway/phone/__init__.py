"""The wearer's page, which makes a phone a device. It needs only the gateway, and no console."""
