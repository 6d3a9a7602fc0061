"""Very small probabilities of failure, by subset simulation. docs/rare-events.md introduces it.

`parts` divides a requirement's failure into `events`, and `budget` shares the flights among them.
`levels` searches for one, with `chains`; `axis_search` looks for what they missed; `tallies` gives
the estimates. Those know flights only as a function from standard normals to a score.
`flights` is that function. `survey` flies the plain flights from which `switches` picks those to
search, and `overlaps` counts once what several searches find. `faults` lists the combinations.

Separate searches share the budget: one for each limit, and for each combination of faults with a
probability of 0.2 or less, which is imposed and then weighted by its probability. Small pilot
searches set the shares. The combinations that the budget cannot search are sampled together, as
plain flights. If a pilot finds flights that abort and flights that do not, each kind gets its own
search.

Each switch that plain flights seldom throw has a search too, whose score is the switch's signal
until it is thrown, and the metric's after that. The first levels of all searches are plain flights.
Their count bounds the probability whatever the chains miss, and must not contradict the estimate.

Impossible draws, such as a negative mass, are failures. Their probability is integrated for each
element without flying.

`given` divides by the share of first-level flights that meet it and put the requirement to the
test. A fault named there is imposed, so
failed runs without it do not count as they do in a campaign.

The interval treats flights with different first-level ancestors as independent. It takes Student's
t on the logarithm, with the variance among ancestors times 1.3 as a margin for problems harder than
those measured.

Memory does not grow with flights times steps. A flight's noise is a list of a few dozen stream keys
and weights, written out only for the tile in hand. The pixel noise of rendered images is instead
drawn again whole, now and then, so a failure that it alone drives mixes slowly.
"""
