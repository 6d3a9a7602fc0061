from types import SimpleNamespace

import numpy as np

from mcdisp.analysis.tuning.sqp import scan


def test_a_leap_crosses_the_plateau_of_a_variance_that_is_far_too_small():
    def surprise(visit):  # of readings of variance 2, to a filter that assumes 1 + exp(2 x)
        x = visit.place
        return float(np.sum(np.log1p(np.exp(2 * x)) + 2 / (1 + np.exp(2 * x))))

    evaluations = SimpleNamespace(
        box=SimpleNamespace(clip=lambda place: np.clip(place, -20, 20)),
        visits=lambda places: [SimpleNamespace(place=place) for place in places],
        cost=surprise,
        rank=surprise,
        excesses=lambda _: np.zeros(0),
        negligible=lambda _: 1e-3,
    )
    found = scan(evaluations, SimpleNamespace(place=np.array([-9.0, 0.0])), np.ones(2))
    np.testing.assert_allclose(found.place, 0, atol=0.1)
    assert scan(evaluations, found, np.ones(2)) is found
