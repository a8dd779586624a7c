"""Time, memory and number of structures against J, for each solver. Writes output/scaling.png."""

import pandas as pd
from common import in_fresh_process, is_quick, print_table, save_figure
from matplotlib.figure import Figure

import extremal as ex
from extremal.studies import make_case

SIZES = {
    "simplex": (5, 10, 20, 30, 40, 51),
    "explicit": (5, 10, 20, 30, 51, 100, 200),
    "implicit": (100, 200, 500, 1000),
}
LABELS = {"simplex": "simplex (from J = 18: entropy, reduction)"}


def measure(size: int, solver: str) -> tuple[float, float]:
    ex.calibrate(*make_case(20), solver="simplex")  # Loads the kernels.
    result = ex.calibrate(*make_case(size, (200, 2000), "decay"), "extreme", solver)
    return result.seconds, len(getattr(result.model, "weights", [])) or float("nan")


def main() -> None:
    quick, rows = is_quick(__doc__), []
    for solver, sizes in SIZES.items():
        for size in sizes[:1] if quick else sizes:
            found, gigabytes = in_fresh_process(measure, size, solver)
            rows.append((solver, size, *found, gigabytes))
    table = pd.DataFrame(rows, columns=["solver", "J", "seconds", "structures", "peak GB"])
    print_table(table.columns, rows)

    figure = Figure(figsize=(11, 3.4), layout="constrained")
    for axes, column in zip(figure.subplots(1, 3), table.columns[2:], strict=True):
        for solver, own in table.groupby("solver"):
            axes.loglog(own.J, own[column], "o-", label=LABELS.get(solver, solver))
        axes.set(xlabel="J", title=column)
    figure.axes[0].legend()
    save_figure(figure, "scaling")


if __name__ == "__main__":
    main()
