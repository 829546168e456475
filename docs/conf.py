"""Sphinx configuration."""

import doctest
import sys
from pathlib import Path

import mocopula

sys.path.insert(0, str(Path(__file__).with_name("_tools")))

project = "mocopula"
release = mocopula.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.doctest",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
    "extension",
]
sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "backreferences_dir": "gallery/uses",
    "doc_module": ("mocopula",),
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 60,
    "abort_on_example_error": True,
}
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates", "examples", "measured"]
default_role = "py:obj"
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"
# The templates' helpers are functions, which Sphinx cannot keep between builds.
suppress_warnings = ["config.cache"]
plot_formats = [("png", 100)]
plot_html_show_formats = plot_html_show_source_link = False
html_math_renderer = "mathml"
html_title = f"mocopula {release}"
html_theme = "pydata_sphinx_theme"
html_theme_options = {
    "logo": {"text": "mocopula"},
    "secondary_sidebar_items": {"**": ["page-toc"], "index": [], "choosing": []},
}
html_sidebars = {"index": []}
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = html_copy_source = False
# Sphinx would ignore the text of an exception.
doctest_default_flags = doctest.ELLIPSIS | doctest.DONT_ACCEPT_TRUE_FOR_1
doctest_global_setup = """
import numpy as np
import mocopula as mc
from mocopula import bernstein as bf
"""
