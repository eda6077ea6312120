"""Sphinx's settings for the manual, which `scripts/build_manual.py` builds."""

import oac_core

project, release = "oac-core", oac_core.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.mathjax", "sphinx-mathjax-offline"]
html_theme, html_show_copyright, html_copy_source = "furo", False, False

nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath", "amsmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 3

default_role = "py:obj"  # A name in single backticks links to its entry, if it has one.
autodoc_typehints, autodoc_member_order = "none", "bysource"  # The docstrings give the types, with their shapes.
napoleon_google_docstring, napoleon_use_ivar = False, True
napoleon_use_param, napoleon_use_rtype = False, False  # Shapes such as (rows, K) are text, and not links.
