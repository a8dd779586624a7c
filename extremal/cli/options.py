"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

MarginalsFile = Annotated[
    Path,
    typer.Argument(metavar="MARGINALS", help="Table of marginals: name, distribution, mean, …"),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]
