"""Model-predictive control: the law, the reference and the model ahead, and its constraints."""
