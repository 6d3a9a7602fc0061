"""Monitors: per-run metrics accumulated at every step."""
