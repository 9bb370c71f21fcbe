"""Buddyline's services. None imports another."""
