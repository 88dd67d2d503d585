"""Settings of the Sphinx site. See development.md for the command that builds it."""

import rms_ot

project = "rms_ot"
release = rms_ot.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3  # so that links to a heading work here as in a plain Markdown viewer

autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"rms_ot {release}"
html_show_copyright = False
