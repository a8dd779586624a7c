"""Random tables of counts, written out as people keep them."""

import csv
import datetime
from types import SimpleNamespace

import numpy as np

NAMES = [
    "hail", "Brand", "vol", "fuite d'eau", "cyber", "Motor, own damage", "пожар", "火災", "x7",
    "Haftung", "A&E", "Total loss", "fraud", "k", "Marine 2", "max load",
]  # fmt: skip
PERIOD_HEADINGS = ["", "when", "Zeitraum", "vuosi", "期間", "okres", "Period", "T", "dönem"]
TOTALS = ["Total", "Summe", "Yhteensä", "Kaikki", "Jami", "Σ", "everything"]
MONTHS = {
    "en": "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec",
    "de": "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
    "fi": "tammi helmi maalis huhti touko kesä heinä elo syys loka marras joulu",
}


def pick(rng, options):
    return options[rng.integers(len(options))]


def random_counts(rng, periods=None):
    """Ordinary counts, which may be overdispersed, correlated and trending."""
    periods = periods or int(np.exp(rng.uniform(np.log(5), np.log(201))))
    size = rng.integers(2, 7)
    rates = np.exp(rng.uniform(np.log(1.5), np.log(pick(rng, [10, 50, 3000])), size))
    trend = np.exp(np.outer(np.linspace(0, 1, periods), rng.normal(0, pick(rng, [0, 1]), size)))
    shared = rng.gamma(5, 1 / 5, (periods, 1)) if rng.random() < 0.5 else 1
    counts = rng.poisson(rates * trend * shared)
    if not np.ptp(counts, axis=0).all():
        return random_counts(rng, periods)
    return counts, [str(name) for name in rng.permutation(NAMES)[:size]]


def period_labels(rng, periods):
    """One or two cells for each period, and the name of their style."""
    year, month = int(rng.integers(1985, 2020)), int(rng.integers(12))
    years = range(2025 - periods, 2025)
    months = [(year + (month + k) // 12, (month + k) % 12 + 1) for k in range(periods)]
    quarters = [(year + (month + k) // 4, (month + k) % 4 + 1) for k in range(periods)]
    first = datetime.date(year, month + 1, 13)
    names = {language: text.split() for language, text in MONTHS.items()}
    styles = {
        "years": [[y] for y in years],
        "falling years": [[y] for y in years[::-1]],
        "fiscal years": [[f"FY{y}"] for y in years],
        "two years": [[f"{y}/{(y + 1) % 100:02}"] for y in years],
        "run": [[k + 1] for k in range(periods)],
        "numbered": [[f"Week {k + 1}"] for k in range(periods)],
        "stamps": [[100 * y + m] for y, m in months],
        "day stamps": [[10_000 * y + 100 * m + 1] for y, m in months],
        "months": [[f"{y}-{m:02}"] for y, m in months],
        "dotted": [[f"01.{m:02}.{y}"] for y, m in months],
        "english": [[f"{names['en'][m - 1]}-{y % 100:02}"] for y, m in months],
        "german": [[f"{names['de'][m - 1]} {y}"] for y, m in months],
        "finnish": [[f"{names['fi'][m - 1]} {y}"] for y, m in months],
        "quarters": [[f"Q{q} {y}"] for y, q in quarters],
        "weeks": [[first + datetime.timedelta(7 * k)] for k in range(periods)],
        "year and quarter": [[y, q] for y, q in quarters],
        "year and month": [[y, m] for y, m in months],
        "year and name": [[y, names["en"][m - 1]] for y, m in months],
    }
    style = pick(rng, list(styles))
    return styles[style], style


def wide(rng, counts, names, *, totals=True):
    labels, style = period_labels(rng, len(counts))
    headings = [pick(rng, PERIOD_HEADINGS), "osa"][: len(labels[0])]
    rows = [
        headings + names,
        *(label + row for label, row in zip(labels, counts.tolist(), strict=True)),
    ]
    if totals and rng.random() < 0.3:
        for row, total in zip(rows, [pick(rng, TOTALS), *counts.sum(axis=1)], strict=True):
            row.append(total)
    if totals and rng.random() < 0.4:
        body = np.array([row[len(headings) :] for row in rows[1:]])
        closing = [(pick(rng, [*TOTALS, ""]), body.sum(axis=0))] * 3
        closing += [
            ("Keskiarvo", body.mean(axis=0).round(pick(rng, [0, 1]))),
            ("Peak", body.max(axis=0)),
        ]
        label, values = pick(rng, closing)
        rows.append([label, *[""] * (len(headings) - 1), *(f"{value:.10g}" for value in values)])
    return rows, style


def plain(rng, counts, names):
    if rng.random() < 0.5:
        return wide(rng, counts, names, totals=False)
    return [names, *counts.tolist()], "no periods"


def unlabelled(rng, counts, names):
    """Nothing but its values shows a total."""
    if rng.random() < 0.5:
        return [names, *counts.tolist(), counts.sum(axis=0).tolist()], "closing total"
    totals = np.column_stack([counts, counts.sum(axis=1)])
    return [[*names, pick(rng, TOTALS)], *totals.tolist()], "column of totals"


def transposed(rng, counts, names):
    rows, style = wide(rng, counts, names)
    return [list(column) for column in zip(*rows, strict=True)], style


def long(rng, counts, names):
    labels, style = period_labels(rng, len(counts))
    headings = [pick(rng, PERIOD_HEADINGS[1:]), "osa"][: len(labels[0])]
    cells = list(np.ndindex(counts.shape))
    if rng.random() < 0.5:
        cells.sort(key=lambda cell: cell[::-1])
    rows = [[*labels[i], names[j], counts[i, j]] for i, j in cells]
    if rng.random() < 0.2:
        rows.append([pick(rng, TOTALS), *[""] * len(headings), counts.sum()])
    return [
        [*headings, pick(rng, ["laji", "Sparte"]), pick(rng, ["n", "määrä", "value"])],
        *rows,
    ], style


def log(rng, counts, names):
    """By month. The first and last months must have an event, or the log would not show them."""
    forms = [
        "%Y-%m-%d",
        "%d.%m.%Y",
        "%m/%d/%Y",
        "%d-%b-%y",
        "%Y%m%d",
        "%Y-%m-%dT%H:%M",
        "%B %d, %Y",
    ]
    form, year = pick(rng, forms), rng.integers(1985, 2008)
    has_amounts, decimals = rng.random() < 0.7, pick(rng, [0, 2])
    rows = [
        [
            datetime.date(year + i // 12, i % 12 + 1, rng.integers(1, 29)),
            names[j],
            rng.lognormal(7, 1.5),
        ]
        for (i, j), count in np.ndenumerate(counts)
        for _ in range(count)
    ]
    rows = sorted(rows) if rng.random() < 0.5 else rng.permutation(np.array(rows, object)).tolist()
    rows = [
        [day.strftime(form), name, *[f"{x:.{decimals}f}"] * has_amounts] for day, name, x in rows
    ]
    rows = [[pick(rng, PERIOD_HEADINGS[1:]), "laji", "summa"][: len(rows[0])], *rows]
    if rng.random() < 0.3:
        rows = [[k or "viite", *row] for k, row in enumerate(rows)]
    return rows, form


LAYOUTS = {layout.__name__: layout for layout in (plain, wide, unlabelled, transposed, long, log)}


def random_table(rng, layout):
    counts, names = random_counts(rng)
    if layout == "log":
        counts = counts if counts.max() < 20 else rng.poisson(3 * counts / counts.mean(axis=0))
        counts[[0, -1], 0] += 1
        if not np.ptp(counts, axis=0).all():
            return random_table(rng, layout)
    rows, style = LAYOUTS[layout](rng, counts, names)
    if layout != "plain" and rng.random() < 0.3:
        rows = [[pick(rng, ["Schäden 2026", "Annex 4"])], [], *rows]
    return SimpleNamespace(rows=rows, counts=counts, names=names, style=style)


def is_read_back(table, found):
    """A long table is put in order of time, and the components of a log in order of name."""
    if sorted(found.names) != sorted(table.names):
        return False
    counts = found.counts[:, [found.names.index(name) for name in table.names]]
    is_reversed = found.layout == "long" and table.style == "falling years"
    return np.array_equal(counts[::-1] if is_reversed else counts, table.counts)


def write_csv(path, rows, delimiter=","):
    with path.open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream, delimiter=delimiter).writerows(rows)
    return path
