"""Looking back on alerts: their list, incident reports and summaries. See docs/reports.md."""
