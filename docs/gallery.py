"""Write gallery.md and its pictures: `python docs/gallery.py FOLDER [CAMPAIGN...]`.

FOLDER keeps each campaign's result as NAME.nc. One that is not there is flown at full size.
"""

import io
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
from PIL import Image

import mcdisp
from mcdisp.reporting import figures, wording
from mcdisp.reporting.document.judged import candidates
from mcdisp.results.storage import open_result

DOCS = Path(__file__).parent
# Each campaign's question, and the metric that answers it.
QUESTIONS = {
    "debris-inspection": ("Is the spiral passively safe?", "passive_min_range"),
    "docking": ("How far off centre is the contact?", "contact_lateral_offset"),
    "docking-six-dof": ("How well do the ports line up?", "contact_misalignment"),
    "drag-phasing": ("How long does it take?", "end_time_close"),
    "dragon-flyunder": ("How near does it pass?", "min_range"),
    "dragon-mission": ("How near does it pass?", "min_range"),
    "dragon-rbar": ("What does staying below cost?", "delta_v"),
    "geo-servicing": ("How close is the arrival?", "miss_distance"),
    "helix-keeping": ("What does a month cost?", "delta_v"),
    "inspection": ("What does the tour cost?", "delta_v"),
    "kamme-hop": ("How well does the filter follow?", "nav_position_rms"),
    "lunar-rendezvous": ("What is the fuel budget?", "delta_v"),
    "mpc-docking": ("What does it cost?", "delta_v"),
    "okasha-drift": ("How well does the filter follow?", "nav_position_rms"),
    "own-software": ("Does the flight code meet the contact limits?", "contact_lateral_offset"),
    "station-berthing": ("Is every loss of thrust safe for a day?", "passive_min_range"),
    "sun-line-formation": ("How large is the error in science?", "max_tracking_error_science"),
    "swarm": ("How near do any two come?", "min_separation"),
    "tumbling-capture": ("How far off centre is the capture?", "contact_lateral_offset"),
    "tune-filter": ("How large is the error before tuning?", "nav_position_rms"),
    "tune-lqr": ("What does it cost before tuning?", "delta_v"),
    "tune-pd": ("What does it cost before tuning?", "delta_v"),
}
OTHERWISE = ("How close is the arrival?", "miss_distance")
PICTURES = {
    "docking": figures.contact,
    "mpc-docking": figures.corridor,
    "own-software": figures.contact,
    "tumbling-capture": figures.port_approach,
}


def picture(name, result, outcome):
    """That of the report's first screen, unless another answers the question better."""
    if name in PICTURES:
        return PICTURES[name](result)
    for drawing in candidates(result, outcome):
        try:
            return drawing.draw(result, **drawing.options)
        except figures.NothingToDraw:
            continue
    raise SystemExit(f"{name} has no picture")


def answer(result, metric, outcome):
    values, units = result[metric].values, result[metric].units
    low, middle, high = (wording.amount(x, units) for x in np.nanpercentile(values, [0, 50, 100]))
    text = f"{wording.metric_name(result, metric)}: {middle}, from {low} to {high}."
    verdict = "verify every requirement" if outcome["verified"] else "leave some unverified"
    if failed := [each["name"] for each in outcome["requirements"] if each["verdict"] == "failed"]:
        verdict = f"show that it fails {', '.join(f'`{name}`' for name in failed)}"
    return f"{text} {len(values):,} runs {verdict}."


def fly(name, path):
    """A campaign that comes with C is flown by that."""
    source, library = path.with_suffix(".c"), None
    mcdisp.init(name, path.with_suffix(".toml"), force=True)
    if source.exists():
        library = path.with_suffix(".so")
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", "-o", library, source, "-lm"], check=True)
    return mcdisp.run(name, output=path, software=library)


def entry(name, description, folder):
    path = folder / f"{name}.nc"
    result = open_result(path) if path.exists() else fly(name, path)
    outcome, (question, metric) = mcdisp.verify(result), QUESTIONS.get(name, OTHERWISE)
    picture(name, result, outcome).savefig(drawn := io.BytesIO(), format="png", dpi=80)
    small = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    small.save(DOCS / "gallery" / f"{name}.png", optimize=True)
    if not description.endswith("?"):
        description = f"{description.removesuffix('.')}. {question}"
    image = f"![{name}](gallery/{name}.png)"
    return f"## {name}\n\n{description}\n\n{image}\n\n{answer(result, metric, outcome)}\n"


if __name__ == "__main__":
    warnings.simplefilter("ignore", mcdisp.ResultWarning)
    (DOCS / "gallery").mkdir(exist_ok=True)
    listed = {k: words for k, words in mcdisp.list().items() if k in (sys.argv[2:] or [k])}
    head = (
        "# Gallery\n\n`mcdisp run NAME --report` flies a bundled campaign, and `mcdisp init NAME` "
        "copies it to edit.\nEach answer is a median, with the extremes. `docs/gallery.py` writes "
        "this page.\n"
    )
    entries = [entry(name, words, Path(sys.argv[1])) for name, words in listed.items()]
    (DOCS / "gallery.md").write_text("\n".join([head, *entries]), "utf-8")
