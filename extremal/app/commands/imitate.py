"""The work of `extremal imitate`."""

from pathlib import Path
from typing import Any

from extremal.app import console
from extremal.app.commands.outputs import NamedFiles
from extremal.data.imitation import imitate as imitate_frame
from extremal.storage.model_file import save
from extremal.storage.table_writer import FORMATS, table_writer, write_frame
from extremal.support import checks
from extremal.support.files import check_space
from extremal.support.progress import report
from extremal.tables.options import ReadOptions
from extremal.tables.typed import typed_table
from extremal_solvers.runtime.arrays import blocks

# A batch of this many cells takes some tens of megabytes.
_CELLS_AT_ONCE = 2**21


def imitate(
    table: Path,
    reading: ReadOptions,
    *,
    rows: int | None,
    output: Path | None,
    model: Path | None,
    kind: str,
    keep: list[str],
    categories: list[str],
    orders: list[tuple[str, str]] | None,
    seed: int,
    as_json: bool,
) -> None:
    if output is not None:
        checks.choice(output.suffix.lower(), FORMATS, f"The ending of {output}")
    files = NamedFiles([output, model], inputs=[table])
    frame, notes = typed_table(table, reading, categories)
    size = len(frame) if rows is None else checks.count(rows, "--rows", 1)
    if output is not None:
        check_space(output.parent, 10.0 * size * frame.shape[1], f"{size:,} rows")
    rng = checks.generator(seed)
    with console.progress_bar() as progress:
        result = imitate_frame(
            frame,
            kind=kind,
            keep=_columns(keep, frame),
            categories=_columns(categories, frame),
            orders=orders,
            rng=rng,
            progress=progress,
        )
        if output is not None:
            with table_writer(output) as write:
                for batch in blocks(size, _CELLS_AT_ONCE // frame.shape[1] + 1):
                    report(progress, "drawing", batch.start / size)
                    write_frame(write, result.model.sample_frame(batch.stop - batch.start, rng=rng))
    if model is not None:
        save(result.model, model)

    if as_json:
        facts = {
            key: getattr(result, key) for key in ("status", "kind", "error", "reason", "names")
        }
        found = result._findings and result._findings.as_json()
        written = {"written": list(map(str, files.files))} | files.as_json()
        console.show_json({"checks": found, **facts, "notes": [*notes, *result.notes], **written})
    else:
        console.say(result.summary())
        for note in notes:
            console.say(f"Note: {note}")
        if output is None:
            shown = result.model.sample_frame(min(size, 10), rng=rng)
            console.say(shown.to_string(index=False, max_cols=12))
            console.say("--output FILE writes the rows.")
        files.say_written()
    console.exit_if_failed(result._findings)


def _columns(entries: list[str], frame: Any) -> list[str]:
    """ "a,b" is two names, unless the table has that one."""
    return [
        name.strip()
        for entry in entries
        for name in ([entry] if entry in frame else entry.split(","))
    ]
