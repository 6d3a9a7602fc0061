"""Pure JAX functions and components, each describing one run. No I/O, scenarios or xarray."""
