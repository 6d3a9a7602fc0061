"""The step of a run as a few large CPU kernels.

XLA's CPU back end gives each loop one result, so it either stores every small array or computes it
again in each consumer. Here the traced step is taken apart into scalars (`scalarise`), which drops
zeros, repeats and unused elements (`graph`). The scalars are grouped (`schedule`) into loops over
the runs that keep their intermediates in registers (`emit`). It is the arithmetic of `lanes`, up to
rounding, but it cannot be differentiated.
"""
