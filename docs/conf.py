"""Settings of the manual's site. `make docs` builds it."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).with_name("_extensions")))

project = "maintlab"
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc", "command_help"]
myst_heading_anchors = 4

autodoc_default_options = {"members": True, "imported-members": True, "exclude-members": "blocks"}
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
numpydoc_show_class_members = False
add_module_names = True
toc_object_entries_show_parents = "hide"
# Docstrings write `name` as Markdown does.
default_role = "literal"

html_theme = "pydata_sphinx_theme"
html_title = "maintlab"
html_show_copyright = False
html_show_sourcelink = False
html_theme_options = {"show_toc_level": 2}
