"""What `mcdisp init` writes: a scenario to edit, and a start for one's own flight software."""
