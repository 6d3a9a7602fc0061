"""Forces, truth propagators and linear models of relative motion."""
