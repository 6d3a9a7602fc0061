"""Linear covariances and sensitivities in the terminal."""

from collections.abc import Sequence

import xarray as xr

from mcdisp.analysis.summary import FINAL_NAVIGATION, FINAL_STATE
from mcdisp.reporting.summary import print_final
from mcdisp.reporting.terminal import number, print_table, say
from mcdisp.results.storage import scenario_of


def print_lincov(result: xr.Dataset) -> None:
    """Print the end of a linear covariance, and its burns."""
    final = result.isel(time=-1)
    say(f"{result.attrs['name']}: linear covariance over {float(final.time):g} s", style="bold")
    navigated = scenario_of(result).settings.navigation is not None
    names = [name for name in (*FINAL_STATE, *FINAL_NAVIGATION * navigated) if name in final]
    print_final({name: final[name].values.tolist() for name in names})
    spent, sigma = (number(float(final[f"delta_v_{key}"])) for key in ("nominal", "std"))
    say(f"nominal delta-v {spent} m/s, 1 sigma {sigma} m/s")
    if "burn_time" in result:
        columns = (result[name].values for name in ("burn_impulse_nominal", "burn_impulse_std"))
        rows = [
            (f"{time:g}", *burn, *spread)
            for time, burn, spread in zip(result["burn_time"].values, *columns, strict=True)
        ]
        print_table(("Burn at (s)", "R (m/s)", "T", "N", "sigma R", "T", "N"), rows)
    say(f"\n{check_words(result)}")
    if not result.attrs.get("check_passed", 1):
        flown = {name: final.get(f"flown_{name}") for name in names}
        figures = {k: v.values.tolist() for k, v in flown.items() if v is not None}
        print_final(figures, "In the real runs")
        spent, sigma = (number(float(final[f"flown_delta_v_{key}"])) for key in ("mean", "std"))
        say(f"mean delta-v {spent} m/s, 1 sigma {sigma} m/s")


def check_words(result: xr.Dataset) -> str:
    """What the flights of the nonlinear loop say of a linear covariance."""
    if "checked_runs" not in result.attrs:
        return "No real run has checked these figures."
    runs = f"{result.attrs['checked_runs']:,} real runs"
    if not result.attrs["check_passed"]:
        return f"{runs} contradict some of these figures; see the warnings."
    error = f"{100 * float(result['linearity_error'].max()):.1f} %"
    return f"{runs} bear these figures out: the state's differ by at most {error} of a sigma."


def print_sensitivity(result: xr.Dataset, metrics: Sequence[str] | None = None) -> None:
    """Print the shares of these metrics; by default, of those that the requirements judge."""
    settings = scenario_of(result).settings
    judged = [requirement.metric for requirement in settings.requirements]
    say(f"{result.attrs['name']}: shares of variance, with their standard errors", style="bold")
    for metric in dict.fromkeys(metrics or judged or ("miss_distance", "delta_v")):
        if metric not in result["metric"].values:
            say(f"\n{metric} does not vary, or has too few values")
            continue
        shares = result.sel(metric=metric)
        shares = shares.sortby(-shares["sensitivity_total"])
        columns = [
            [
                f"{100 * share:.1f} +/- {100 * error:.1f} %"
                for share, error in zip(
                    shares[name].values, shares[f"{name}_error"].values, strict=True
                )
            ]
            for name in ("sensitivity_first", "sensitivity_total")
        ]
        title = f"{metric} ({int(shares['sensitivity_samples']):,} runs)"
        rows = zip(shares["source"].values, *columns, strict=True)
        print_table((title, "alone", "with interactions"), rows)
