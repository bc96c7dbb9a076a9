"""Self-contained HTML reports, of one record and of a campaign."""
