"""Linear covariances and sensitivities, in words."""

from collections.abc import Sequence

import xarray as xr

from mcdisp.analysis.vehicles import partner_name
from mcdisp.reporting import fleet
from mcdisp.reporting.blocks import Blocks, Heading, Note, PlusMinus, Table, number
from mcdisp.reporting.summary import final_state
from mcdisp.results.storage import scenario_of

_MOST_SOURCES = 12  # listed where each of several vehicles has its own


def lincov(result: xr.Dataset) -> Blocks:
    """What `mcdisp lincov` prints: the state at the end, and the burns."""
    final = result.isel(time=-1)
    yield Heading(f"{result.attrs['name']}: linear covariance over {float(final.time):g} s")
    settings = scenario_of(result).settings
    navigated = settings.navigation is not None
    if "vehicle" in result.coords:
        yield fleet.linear_table(result)
        yield Note(fleet.chasers_words(partner_name(settings.views()["chaser"])))
    yield final_state(final, navigated=navigated)
    spent, sigma = (number(float(final[f"delta_v_{key}"])) for key in ("nominal", "std"))
    yield Note(f"nominal delta-v {spent} m/s, 1 sigma {sigma} m/s")
    if "burn_time" in result:
        columns = (result[name].values for name in ("burn_impulse_nominal", "burn_impulse_std"))
        rows = [
            (f"{time:g}", *burn, *spread)
            for time, burn, spread in zip(result["burn_time"].values, *columns, strict=True)
        ]
        yield Table(("Burn at (s)", "R (m/s)", "T", "N", "sigma R", "T", "N"), rows)
    yield check(result)
    if not result.attrs.get("check_passed", 1):
        names = (name for name in map(str, final) if name.startswith("flown_"))
        flown = {name.removeprefix("flown_"): final[name] for name in names}
        yield final_state(flown, "In the real runs", navigated)
        spent, sigma = (number(float(flown[f"delta_v_{key}"])) for key in ("mean", "std"))
        yield Note(f"mean delta-v {spent} m/s, 1 sigma {sigma} m/s")


def check(result: xr.Dataset) -> Note:
    """What the flights of the nonlinear loop say of a linear covariance."""
    if "checked_runs" not in result.attrs:
        return Note("No real run has checked these statistics.", "doubt")
    runs = f"{result.attrs['checked_runs']:,} real runs"
    if not result.attrs["check_passed"]:
        return Note(f"{runs} contradict some of these statistics; see the warnings.", "doubt")
    error = f"{100 * float(result['linearity_error'].max()):.1f} % of a sigma"
    whose = "the chaser's" if "vehicle" in result.coords else "the state's"
    return Note(f"{runs} bear these statistics out: {whose} differ by at most {error}.", "good")


def sensitivity(result: xr.Dataset, metrics: Sequence[str] | None = None) -> Blocks:
    """What `mcdisp sensitivity` prints; by default, of the metrics that the requirements judge."""
    judged = [requirement.metric for requirement in scenario_of(result).settings.requirements]
    yield Heading(f"{result.attrs['name']}: shares of variance, with their standard errors")
    usual = ("miss_distance", "delta_v", *["min_separation"] * ("vehicle" in result.coords))
    for metric in dict.fromkeys(metrics or judged or usual):
        if metric not in result["metric"].values:
            yield Note(f"{metric} does not vary, or has too few values")
            continue
        shares = result.sel(metric=metric)
        shares = shares.sortby(-shares["sensitivity_total"])
        rows = [
            (own["source"].item(), share(own, "first"), share(own, "total"))
            for own in (shares.isel(source=k) for k in range(shares.sizes["source"]))
        ]
        title = f"{metric} ({int(shares['sensitivity_samples']):,} runs)"
        table = Table((title, "alone", "with interactions"), rows)
        yield table.head(_MOST_SOURCES) if "vehicle" in result.coords else table


def share(own: xr.Dataset, order: str, decimals: int = 1) -> PlusMinus:
    """One source's "first" or "total" Sobol' index of one metric, with its standard error."""
    value, error = (100 * float(own[f"sensitivity_{order}{key}"]) for key in ("", "_error"))
    return PlusMinus(f"{value:.{decimals}f} ± {error:.{decimals}f} %")
