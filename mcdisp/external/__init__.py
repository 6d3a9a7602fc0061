"""Software in the loop: a team's own flight code, as a shared library, an FMU or Python.

The code runs in a *host* process, together with the flight's kernel, so that a crash or a hang
costs only its run. A host imports this package but not JAX, and starts in a fraction of a second.
"""
