"""Searches of the same flights by different signals may find the same failures.

So failing flights are sorted by the switches that they throw, and each sort is counted by one
search: the one that shows most of it. A search that is blind to a sort shows too little.
"""

from collections.abc import Sequence

from mcdisp.analysis.rare.levels import Search

_ONE_SIGMA = 0.16  # by this bound the choice favours a precise estimate, and not a lucky one


def count_once(searches: Sequence[Search]) -> None:
    """Leave in each search's `found` only the sorts that it is to count."""
    claims = [{sort: each.of_sorts([sort]).doubted for sort in each.sorts} for each in searches]

    def best(sort: int) -> int:
        rivals = (k for k, claim in enumerate(claims) if sort in claim)
        return max(
            rivals, key=lambda k: (not searches[k].trouble, claims[k][sort].quantile(_ONE_SIGMA))
        )

    won = [[sort for sort in claim if best(sort) == k] for k, claim in enumerate(claims)]
    for search, sorts in zip(searches, won, strict=True):
        search.restrict(sorts)
