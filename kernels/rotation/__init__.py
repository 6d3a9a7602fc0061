"""Rotation: attitude dynamics, estimation and control."""
