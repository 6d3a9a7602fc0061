"""Several vehicles in one run. Each has a `Loop` about its partner, on one time grid."""
