"""Many simulated cases against the relays. See docs/campaigns.md."""
