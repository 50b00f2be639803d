"""Sphinx settings. The notebooks in vignettes/ are converted into this tree and run."""

import os
from pathlib import Path

import jupytext
import nbformat

import cepstral_glm

project = "cepstral-glm"
copyright = "2026, the cepstral-glm developers"
release = cepstral_glm.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "numpydoc",
    "myst_nb",
]
exclude_patterns = ["_build", "tables"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_static_path = ["_static"]
html_css_files = ["tables.css"]
html_theme_options = {
    "navigation_with_keys": False,
    # The pages of wide tables need the room.
    "secondary_sidebar_items": {
        "**": ["page-toc"],
        "validation": [],
        "replication": [],
        "choosing": [],
    },
}

nb_execution_mode = "force"
nb_execution_timeout = 300
nb_execution_raise_on_error = True
nb_execution_excludepatterns = []

NEEDS_DATA = {
    "gait": "gait_maturation gait_disease",
    "balance": "balance",
    "eeg": "eeg_fist",
    "trials": "eeg_fist",
    "glucose": "glucose",
    "spectra": "eeg_spectra",
    "norms": "heart_failure",
}
NOT_RUN = (
    "```{note}\nThis page was not run, because the recordings were absent when the docs were "
    "built. Set `CEPSTRAL_GLM_DATA` to their folder and build again.\n```"
)

docs = Path(__file__).parent
data = os.environ.get("CEPSTRAL_GLM_DATA")
if data:
    data = os.environ["CEPSTRAL_GLM_DATA"] = os.path.abspath(docs.parent / data)
(docs / "vignettes").mkdir(exist_ok=True)
for source in (docs.parent / "vignettes").glob("*.py"):
    notebook = jupytext.read(source)
    folders = NEEDS_DATA.get(source.stem, "").split()
    if not all(data and Path(data, folder).is_dir() for folder in folders):
        notebook.cells.insert(1, nbformat.v4.new_markdown_cell(NOT_RUN))
        nb_execution_excludepatterns.append(f"{source.stem}.ipynb")
    nbformat.write(notebook, docs / "vignettes" / f"{source.stem}.ipynb")
