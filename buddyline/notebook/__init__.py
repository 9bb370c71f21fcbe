"""Buddyline in a notebook: tables as DataFrames, and figures. No command imports this."""
