"""Draw the README's figure, inspection.png: `python docs/figure.py [RESULT.nc]`."""

import sys
from pathlib import Path

import mcdisp
from mcdisp.reporting import figures

if __name__ == "__main__":
    result = sys.argv[1] if sys.argv[1:] else mcdisp.run("inspection", runs=95)
    figure = figures.trajectory(result)
    figure.axes[1].remove()  # the orbit plane alone
    figure.axes[0].set_subplotspec(figure.add_gridspec()[0])
    figure.set_figheight(4.1)
    figure.savefig(Path(__file__).with_name("inspection.png"), dpi=100)
