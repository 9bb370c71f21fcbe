"""Installs and supervises the processes of a local stack."""
