"""Questions asked of scenarios and results."""
