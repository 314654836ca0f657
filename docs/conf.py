"""The site's settings. Its source is the whole repository, so that links work in both."""

import inspect
import re
from pathlib import Path

from docutils.nodes import SkipNode
from latex2mathml.converter import convert

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
SECTIONS = {
    "Begin": "quickstart model contents glossary notebooks ../examples/README",
    "Recipes": "recipes/field-site recipes/census recipes/drought recipes/publish",
    "Guides": "contests variants groups ages individuals studies figures commands",
    "Findings": "noise noise-one-population noise-groups paper",
    "Reference": "reference/index reference/ode reference/abm reference/compare reference/plots "
    "reference/input formats ../CHANGELOG",
    "Our work": "methods validation performance development core",
}

project = html_title = "mateguard"
copyright = "the mateguard developers"
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/**.md", "examples/*.md", "notebooks/*.ipynb"]
exclude_patterns = [".*"]  # or Sphinx would follow Wine's link to the whole disk, in .venv-windows
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_sourcelink = html_copy_source = False
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
nb_execution_mode = "off"  # the tests run the notebooks, and the pages' examples too
html_math_renderer = "mathml"  # with the usual one, a page would fetch MathJax from another host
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


def plain_signatures(*arguments):
    """Nobody calls a result's class, so its signature is left out.

    In the others, Sphinx prints its own wrapper around an alias that stands inside another type.
    """
    _, kind, _, thing, _, signature, returned = arguments
    if kind == "class" and "Args:" not in thing.__doc__:
        return "", None
    if signature:
        signature = signature.replace("TypeAliasForwardRef('ArrayLike')", "ArrayLike")
    return signature, returned


def skip_bare_attributes(*arguments):
    """A class's docstring describes its attributes, so they need not be listed again."""
    _, parent_kind, _, member, _, _ = arguments
    is_bare = not (inspect.isroutine(member) or isinstance(member, property))
    return True if parent_kind == "class" and is_bare else None


def inline_math(page, node):
    page.body.append(convert(node.astext()))
    raise SkipNode


def block_math(page, node):
    """Typeset equations as MathML, which browsers draw by themselves. Their & signs line up."""
    latex = re.sub(r"\\(begin|end)\{aligned\}", "", node.astext())
    latex = latex.replace(r"\mathit", r"\text")  # or FG would look like F times G
    rows = []
    for line in latex.split(r"\\"):
        left, _, right = line.rpartition("&")
        cells = [
            convert(rf"\displaystyle {part}") if part.strip() else "" for part in (left, right)
        ]
        rows.append(f'<tr><td style="text-align: right">{cells[0]}</td><td>{cells[1]}</td></tr>')
    page.body.append(f'<div style="overflow-x: auto"><table>{"".join(rows)}</table></div>')
    raise SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (inline_math, None), (block_math, None))
    app.connect("autodoc-process-signature", plain_signatures)
    app.connect("autodoc-skip-member", skip_bare_attributes)
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
