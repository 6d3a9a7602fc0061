"""Images of a cuboid, and what can be measured in them (Walker, section II)."""
