"""Sphinx configuration."""

import mocopula

project = "mocopula"
release = mocopula.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.doctest",
    "sphinx.ext.mathjax",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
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
plot_formats = [("png", 110)]
plot_html_show_formats = False
html_theme = "pydata_sphinx_theme"
html_show_copyright = False
doctest_global_setup = """
import numpy as np
import mocopula as mc
from mocopula import bernstein as bf
"""
