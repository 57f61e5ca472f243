"""The settings of Sphinx, which builds the manual as a site that needs no network."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = html_title = "pyomo-dist"
copyright = "The pyomo-dist contributors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "pages", "equations"]
exclude_patterns = ["theme"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # which would turn the dashes of a flag into one

add_module_names = False  # each name is used straight from the package
autodoc_member_order = "bysource"
autodoc_typehints = "none"
default_role = "literal"
napoleon_numpy_docstring = False
napoleon_use_ivar = True

html_theme = "furo"
html_copy_source = html_show_sphinx = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_math_renderer = "svg"
