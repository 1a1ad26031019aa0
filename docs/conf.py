"""Sphinx's settings. `make docs` builds the site from the Markdown here and from the docstrings."""

import re
from pathlib import Path

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.util import logging

import scot

project, author, release = "SCOT", "The SCOT developers", scot.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]

myst_enable_extensions = ["dollarmath"]
# As on GitHub, prices such as $12 are no formula, and every heading can be linked to.
myst_dmath_allow_digits = myst_dmath_allow_space = False
myst_heading_anchors = 4

default_role = "code"
autosummary_ignore_module_all = False
autodoc_typehints = "none"
napoleon_google_docstring = napoleon_use_rtype = napoleon_use_param = False
napoleon_use_ivar = True
add_module_names = False

html_theme, html_title = "furo", "SCOT"
html_static_path, html_css_files = ["_static"], ["site.css"]
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_math_renderer = "mathml"


def _typeset(translator, node):
    """As MathML, which browsers draw themselves: the site needs no network, and a bad formula fails the build."""
    is_block = isinstance(node, nodes.math_block)
    try:
        markup = LatexToMathML().convert_with_local_state(node.astext(), displaystyle=is_block)
    except LatexError as error:
        logging.getLogger(__name__).warning("bad formula: %s", error, location=node)
    else:
        translator.body.append(f'<div class="formula">{markup}</div>' if is_block else markup)
    raise nodes.SkipNode


def _dollars_in_docstrings(app, kind, name, value, options, lines):
    lines[:] = re.sub(r"(?<![\w`$])\$(\S[^$]*?)\$(?![\w$])", r":math:`\1`", "\n".join(lines)).split("\n")


def _is_scikit_learns(app, kind, name, member, skip, options):
    """The estimators' inherited methods have docstrings that link into that project's own manual."""
    return skip or str(getattr(member, "__module__", "")).startswith("sklearn.")


def _front_page(app, name, source):
    """The README, with its links into this folder, and then the navigation of index.md."""
    if name == "index":
        readme = Path(app.srcdir).parent / "README.md"
        app.env.note_dependency(readme)
        source[0] = (
            re.sub(r"\]\((?!\w+:|#)", "](../", readme.read_text("utf-8")).replace("](../docs/", "](") + source[0]
        )


def setup(app):
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))
    app.connect("autodoc-process-docstring", _dollars_in_docstrings)
    app.connect("autodoc-skip-member", _is_scikit_learns)
    app.connect("source-read", _front_page)
