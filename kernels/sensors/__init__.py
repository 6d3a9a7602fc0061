"""Sensors: what is measured in the truth, and the flight software's model of it."""
