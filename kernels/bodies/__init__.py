"""The true attitudes: the chaser's body, of any kind, and the target."""
