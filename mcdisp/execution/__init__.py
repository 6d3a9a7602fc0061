"""Flying a whole campaign: dividing it, and gathering the parts."""
