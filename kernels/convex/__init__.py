"""Convex optimal control over a horizon, by an interior-point method with a Riccati recursion."""
