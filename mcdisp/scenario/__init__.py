"""From TOML text to a validated Scenario."""
