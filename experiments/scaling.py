"""A study of time, pivots and structures against J, for each solver. Writes output/scaling.png."""

import tempfile
from pathlib import Path

import pandas as pd
from common import is_quick, print_table, save_figure
from matplotlib.figure import Figure

import extremal as ex

SIZES = {
    "phase_one": (5, 10, 17, 20, 30, 40, 51, 70),
    "simplex": (5, 10, 17, 20, 30, 40, 51, 70),
    "explicit": (5, 10, 17, 20, 30, 40, 51, 70, 100, 200),
}
LABELS = {
    "phase_one": "phase_one: the papers' method",
    "simplex": "simplex: from J = 18, entropy and reduction",
    "explicit": "explicit: entropy, with no pivots",
}


def main() -> None:
    quick = is_quick(__doc__)
    seeds = range(1 if quick else 3)
    with tempfile.TemporaryDirectory() as folder:
        journal = Path(folder) / "rows.csv"
        for solver, sizes in SIZES.items():
            grid = sizes[:1] if quick else sizes
            ex.studies.run_study(journal, grid, solvers=[solver], seeds=seeds, workers=1)
        rows = pd.read_csv(journal)
    if (rows.status != "matched").any():
        raise SystemExit(f"Not every case was matched:\n{rows[rows.status != 'matched']}")
    columns = ["seconds", "pivots", "structures"]
    medians = rows.groupby(["solver", "J"], sort=False)[columns].median().reset_index()
    print_table(medians.columns, medians.itertuples(index=False))

    figure = Figure(figsize=(11, 3.6), layout="constrained")
    for axes, column in zip(figure.subplots(1, 3), columns, strict=True):
        for (solver, own), marker in zip(medians.groupby("solver", sort=False), "ox+", strict=True):
            shown = own[own[column] > 0]
            axes.loglog(shown.J, shown[column], marker=marker, label=LABELS[solver])
        ticks = [5, 10, 20, 51, 100, 200]
        axes.set(xlabel="J", title=column, xticks=ticks, xticklabels=ticks)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    save_figure(figure, "scaling")


if __name__ == "__main__":
    main()
