"""Monitors: per-run figures gathered at every step."""
