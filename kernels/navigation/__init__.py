"""Navigation filters."""
