"""Actuators: what a command does to the true vehicle."""
