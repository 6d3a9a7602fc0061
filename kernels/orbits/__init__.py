"""Orbital elements, frames and relative coordinates."""
