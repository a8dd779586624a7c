"""The share of random targets that each family reaches, by J and Poisson rate.

Writes output/family_map.png. The rows go to output/family_map.csv, and a rerun resumes from them.
"""

import pandas as pd
from common import OUTPUT, is_quick, print_table, save_figure
from matplotlib.figure import Figure

from extremal.studies import run_study

STATUSES = ("matched", "outside_family", "infeasible", "undecided", "failed")
METHODS = ("extreme", "gaussian", "lattice")


def main() -> None:
    quick = is_quick(__doc__)
    OUTPUT.mkdir(exist_ok=True)
    rows = run_study(
        OUTPUT / "family_map.csv",
        sizes=(3,) if quick else (3, 5, 8, 12),
        rates=(1, 30) if quick else (0.3, 1, 3, 10, 30),
        kinds=["random"],
        methods=METHODS,
        seeds=range(2 if quick else 12),
        time_limit=20,
    )
    counts = pd.crosstab(rows.method, rows.status).reindex(columns=STATUSES, fill_value=0)
    print_table(["family", *STATUSES], counts.itertuples())

    rows["reached"] = rows.status == "matched"
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    for axes, method in zip(figure.subplots(1, 3), METHODS, strict=True):
        share = rows[rows.method == method].pivot_table("reached", "J", "rate_low")
        axes.imshow(share, vmin=0, vmax=1.6, cmap="Blues", origin="lower", aspect="auto")
        axes.set_xticks(range(share.shape[1]), [f"{rate:g}" for rate in share.columns])
        axes.set_yticks(range(len(share)), share.index)
        axes.set(title=method, xlabel="Poisson rate", ylabel="J")
        for y, line in enumerate(share.to_numpy()):
            for x, value in enumerate(line):
                axes.text(x, y, f"{value:.0%}", ha="center", va="center")
    save_figure(figure, "family_map")


if __name__ == "__main__":
    main()
