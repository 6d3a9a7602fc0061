"""Released classes that mcdisp itself no longer uses. `mcdisp.released` serves their old paths."""
