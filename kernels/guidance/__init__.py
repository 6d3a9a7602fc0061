"""Guidance: the reference trajectory and the burns of each kind of phase."""
