"""Time and memory of reading counts, beside pandas; and how soon a file past a limit is refused."""

import gzip
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path
from time import perf_counter

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
from common import NINE_RATES, is_quick, print_table
from pyarrow import csv

# A fresh process, so that the time includes loading the libraries that each reader needs.
MEASURE = """
import re, sys, time
start = time.perf_counter()
import {module} as library
library.{function}(sys.argv[1])
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(time.perf_counter() - start, int(peak) * 1024 / 1e6)
"""


def measure(path: Path, module: str, function: str) -> list[float]:
    script = MEASURE.format(module=module, function=function)
    runs = [subprocess.check_output([sys.executable, "-c", script, path]).split() for _ in range(2)]
    return np.array(runs, dtype=float).min(axis=0).tolist()


def write(path: Path, layout: str, rows: int) -> Path:
    rng = np.random.default_rng(0)
    if layout == "log":
        columns = {
            "date": np.datetime64("2005-01-01") + rng.integers(7300, size=rows),
            "unit": pa.array([f"unit {j}" for j in range(9)]).take(rng.integers(9, size=rows)),
            "amount": rng.lognormal(8, 2, rows).round(2),
        }
    elif layout.endswith("columns"):
        counts = rng.poisson(5, (int(layout.split()[0].replace(",", "")), rows))
        columns = {f"unit {j}": own for j, own in enumerate(counts)}
    else:
        columns = {f"unit {j}": rng.poisson(rate, rows) for j, rate in enumerate(NINE_RATES)}
    if path.suffix == ".parquet":
        pd.DataFrame(columns).to_parquet(path)
    elif path.suffix == ".xlsx":
        pa.table(columns).to_pandas().to_excel(path, index=False)
    else:
        csv.write_csv(pa.table(columns), path)
    return path


def reading(folder: Path, name: str, layout: str, rows: int) -> list[object]:
    path = write(folder / name, layout, rows)
    ours = measure(path, "extremal", "read_counts")
    theirs = measure(path, "pandas", f"read_{path.suffix[1:].replace('xlsx', 'excel')}")
    figures = path.stat().st_size / 1e6, *ours, *theirs
    return [
        f"{layout}, {path.suffix[1:]}",
        f"{rows:,}",
        *(f"{x:.2f}" if x < 20 else f"{x:,.0f}" for x in figures),
    ]


def oversize_files(folder: Path) -> list[Path]:
    with gzip.open(folder / "unpacks to 2 GB.gz", "wb", compresslevel=1) as stream:
        for _ in range(200):
            stream.write(b"1,2,3,4,5\n" * 10**6)
    (folder / "200 million cells.csv").write_bytes(b"1,2,3,4,5\n" * 4 * 10**7)
    openpyxl.Workbook().save(folder / "empty.xlsx")
    row = b"<row>" + b"<c><v>1</v></c>" * 25 + b"</row>"
    with (
        zipfile.ZipFile(folder / "empty.xlsx") as old,
        zipfile.ZipFile(folder / "25 million cells.xlsx", "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            rows = b"<sheetData>" + row * 10**6 * ("sheet1" in name)
            new.writestr(name, old.read(name).replace(b"<sheetData>", rows))
    return [path for path in sorted(folder.iterdir()) if " " in path.name]


def refusal(path: Path) -> list[object]:
    command = ["bash", "-c", 'ulimit -v 4000000; "$0" -m extremal calibrate --data "$1"']
    start = perf_counter()
    done = subprocess.run([*command, sys.executable, path], capture_output=True, text=True)
    if done.returncode != 2 or "limit" not in done.stderr:
        raise SystemExit(f"{path.name} was not refused for its size: {done.stderr}")
    return [path.name, perf_counter() - start]


if __name__ == "__main__":
    quick = is_quick(__doc__)
    if sys.platform != "linux":
        raise SystemExit(print("This benchmark reads its peak memory from Linux."))
    cases = [
        ("t.csv", "wide", 10**6),
        ("t.csv", "wide", 10**7),
        ("t.parquet", "wide", 10**6),
        ("t.csv", "log", 10**6),
        ("t.csv", "1,000 columns", 200),
        ("t.csv", "10,000 columns", 200),
        ("t.xlsx", "log", 10**5),
    ]
    with tempfile.TemporaryDirectory() as scratch:
        print_table(
            ["table", "rows", "file, MB", "seconds", "peak MB", "pandas: seconds", "peak MB"],
            (
                reading(Path(scratch), *case)
                for case in ([("t.csv", "log", 2000)] if quick else cases)
            ),
        )
        if not quick:
            print_table(
                ["refused under a 4 GB cap", "seconds"], map(refusal, oversize_files(Path(scratch)))
            )
