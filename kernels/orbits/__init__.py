"""Orbital elements, frames and relative coordinates.

These JAX functions take the Earth's constants unless given `mu` or a `body`. Those that difference
inertial positions warn if float64 is off.

`elements`: `state_from_elements`, `elements_from_state`. An equatorial orbit gets raan = 0, and a
circular one argp = 0.

`kepler`: `true_from_mean`, `mean_from_true`, `eccentric_from_mean`. Up to e = 0.999. Revolutions
are kept.

`frames`: `RtnFrame`, `lvlh_from_rtn`, `rtn_from_lvlh`. The frame rolls under out-of-plane forces.
LVLH is that of CCSDS: x along-track, z down.

`curvilinear`: `curvilinear_from_rtn`, `rtn_from_curvilinear`. Exact.

`mean`: `mean_from_osculating`, `osculating_from_mean`, `secular_rates`. Brouwer's, to first order
in J2, and inverse to each other. Long-period terms are optional.

`roe`: `roe_from_rtn`, `rtn_from_roe`, `roe_transition`, `roe_control_matrix`. In metres, osculating
or mean. Differences of angles keep their sign.

`lovell`: `lovell_from_rtn`, `rtn_from_lovell`, `hcw_constants`. The drifting 2 by 1 ellipse.
"""
