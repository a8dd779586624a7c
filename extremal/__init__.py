"""Correlated counts with exact marginals and exact correlations, or a proof that none exist."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from extremal.public import *  # noqa: F403
else:
    # Loading takes half a second. Putting it off lets the command be ready for Ctrl-C by then.

    def __getattr__(name: str) -> object:
        public = importlib.import_module("extremal.public")
        globals().update({key: getattr(public, key) for key in ("__all__", *public.__all__)})
        if name not in globals():
            raise AttributeError(f"module 'extremal' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})
