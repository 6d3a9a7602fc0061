"""Results as people read them. Not named `report`, which is a function of the package."""
