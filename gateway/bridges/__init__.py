"""Bridges: programs beside a device that speak its protocol, and publish to the gateway."""
