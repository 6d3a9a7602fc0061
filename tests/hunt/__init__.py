"""A seeded search for wrong answers, by relations that need no known answer: see docs/hunt.md."""
