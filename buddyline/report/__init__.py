"""`report.html`: one recording's plots, quality, events and alerts in one file."""

from buddyline.report.collect import Report

__all__ = ["Report"]
