"""The site's settings. Its source is the whole repository, so that links work in both."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"), key=lambda path: int(path.name.split("-")[0]))
RECIPES = "real-group groups field-site drought chimpanzee-to-human responding-males grandmothers "
RECIPES += "census more methods export"
SECTIONS = {
    "Begin": "quickstart model glossary notebooks",
    "Recipes": " ".join(f"recipes/{name}" for name in RECIPES.split()),
    "Guides": "contests variants groups studies individuals ages figures commands",
    "Findings": "noise paper",
    "Reference": "interface reference/ode reference/abm reference/compare reference/plots formats "
    "validation performance development",
}

project = html_title = "mateguard"
copyright = "the mateguard developers"
root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "notebooks/*.ipynb"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_sourcelink = html_copy_source = False
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
nb_execution_mode = "off"  # the tests run the notebooks, and the pages' examples too
nb_mime_priority_overrides = [("html", "text/latex", None)]  # or the page would fetch MathJax
default_role = "code"
autodoc_default_options = {"members": True, "undoc-members": True}
autodoc_member_order = "bysource"
autodoc_type_aliases = {"ArrayLike": "ArrayLike"}  # NumPy spells it out over three lines
napoleon_use_ivar = True
maximum_signature_line_length = 80


def add_contents(app, page, source):
    """Keep the site's menus out of the pages, which are read as plain Markdown too."""
    menus = {
        "README": {x: [f"docs/{name}" for name in names.split()] for x, names in SECTIONS.items()},
        "docs/notebooks": {"": [f"/notebooks/{path.stem}" for path in NOTEBOOKS]},
    }
    for caption, pages in menus.get(page, {}).items():
        options = [":hidden:", *[f":caption: {caption}"] * bool(caption)]
        source[0] += "\n".join(["\n```{toctree}", *options, "", *pages, "```\n"])


def add_index(app, error):
    (app.outdir / "index.html").write_text('<meta http-equiv="refresh" content="0; README.html">')


def plain_aliases(*arguments):
    """Sphinx prints its own wrapper around an alias that stands inside another type."""
    *_, signature, returned = arguments
    if signature:
        signature = signature.replace("TypeAliasForwardRef('ArrayLike')", "ArrayLike")
    return signature, returned


def setup(app):
    app.connect("autodoc-process-signature", plain_aliases)
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
