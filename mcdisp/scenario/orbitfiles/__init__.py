"""Orbit files (TLE, and CCSDS OMM, OPM and OEM), read into inertial states at one epoch."""
