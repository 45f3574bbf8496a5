"""Sphinx's settings for `make docs`. The source folder is the checkout, so that the pages' links
to the README, the notebooks and the examples hold in the site as they do in the repository.
"""

from importlib.metadata import version as _version
from pathlib import Path

import analytic
import experiments
import sim

project = "undershoot"
release = _version(project)
root_doc = "docs/index"
include_patterns = ["README.md", "docs/**", "notebooks/*.ipynb"]
exclude_patterns = ["docs/_templates"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]

myst_heading_anchors = 4
nb_execution_mode = "off"  # the notebooks hold their outputs, and the tests run them

templates_path = [str(Path(__file__).with_name("_templates"))]
default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types in words
autosummary_ignore_module_all = False
autosummary_imported_members = True
# `Search` and `search` would share a file on macOS and Windows.
_formulas = [getattr(analytic.formulas, name) for name in analytic.formulas.__all__]
autosummary_filename_map = {
    f"{module.__name__}.{name}": f"{module.__name__}.{name}-type"
    for module in (sim, analytic, experiments, *_formulas)
    for name in module.__all__
    if name != name.lower() and name.lower() in module.__all__
}
# A name that a package exports from one of its modules has its page under the package.
autosummary_context = {"shared": {"experiments.history": experiments.__all__}}
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path, html_css_files = ["_static"], ["tables.css"]
html_title = f"undershoot {release}"
html_copy_source = html_show_copyright = False


def _signature(app, what, name, value, options, signature, returns):
    """Results are handed to users and never made by them, so theirs is left out."""
    if what == "class" and "Parameters\n" not in (value.__doc__ or ""):
        return "", None
    return None


def setup(app):
    app.connect("autodoc-process-signature", _signature)
