"""Settings of the site that `make docs` builds."""

import re
from typing import Any

import extremal

project, release = "extremal", extremal.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
default_role = "py:obj"
myst_heading_anchors = 3
smartquotes = False  # Quotes and dashes are often part of an option.

autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py",
    "notebook_extensions": set(),  # The scripts find their data beside themselves.
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "show_signature": False,
    "within_subsection_order": "FileNameSortKey",
}

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path, html_css_files = ["_static"], ["site.css"]
html_show_copyright = html_copy_source = False


def link_within_site(app: Any, page: str, text: list[str]) -> None:
    """As plain files, the pages link to files outside docs/. The site has a page for each."""
    text[0] = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](gallery/\1.rst)", text[0])
    text[0] = text[0].replace("](../CONTRIBUTING.md)", "](contributing.md)")


def hide_constructor(app: Any, kind: str, name: str, value: Any, *_: Any) -> Any:
    """A class that lists no parameters is one that only the library builds."""
    return ("", None) if kind == "class" and "Parameters\n" not in value.__doc__ else None


def setup(app: Any) -> None:
    app.connect("source-read", link_within_site)
    app.connect("autodoc-process-signature", hide_constructor)
