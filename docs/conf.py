"""Sphinx settings. The notebooks in vignettes/ are converted into this tree and run."""

import os
import re
import shutil
from pathlib import Path
from typing import ClassVar

import jupytext
import nbformat
from docutils import nodes
from docutils.parsers.rst import directives
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective
from sphinx.util.nodes import make_refnode

import cepstral_glm

docs = Path(__file__).parent

project = "cepstral-glm"
copyright = "2026, the cepstral-glm developers"
release = cepstral_glm.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
    "myst_nb",
]
exclude_patterns = ["_build", "_templates", "tables"]
templates_path = ["_templates"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
# A page has one object, so it needs no table of contents and its examples get the room.
toc_object_entries = False

# A docstring's example that imports matplotlib is run, and its figure is shown.
numpydoc_use_plots = True
plot_include_source = True
plot_formats = [("png", 100)]
plot_html_show_formats = plot_html_show_source_link = False

# Each name in api.md gets a page in generated/. A page left over from an old name would warn.
shutil.rmtree(docs / "generated", ignore_errors=True)
autosummary_generate = ["api.md"]
members_with_pages = {}
for owner, member in re.findall(r"^   (\w+)\.(\w+)$", (docs / "api.md").read_text("utf-8"), re.M):
    members_with_pages.setdefault(owner, []).append(member)
autosummary_context = {
    "members_with_pages": members_with_pages,
    # Users never call these classes, so their signatures are hidden.
    "returned_only": ["CepstralResults", "Summary", "Methods"],
    # Only the model calls these methods of the families and the estimators.
    "inner_steps": [
        *("measure", "reduce", "basis", "diagnose", "simulator", "is_odd", "series", "series_axes"),
        *("hold", "estimate"),
    ],
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_static_path = ["_static"]
html_css_files = ["tables.css", "gallery.css"]
html_theme_options = {
    "navigation_with_keys": False,
    # A sidebar that can unfold every page of the API is slow to build.
    "collapse_navigation": True,
    # The pages of wide tables, and the gallery, need the room.
    "secondary_sidebar_items": {
        "**": ["page-toc"],
        "validation": [],
        "replication": [],
        "choosing": [],
        "examples": [],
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


class Example(SphinxDirective):
    """A card of the gallery: a notebook's name, a sentence, and some code that draws a figure."""

    required_arguments = 1
    has_content = True
    option_spec: ClassVar = {"figure": directives.unchanged_required}

    def run(self):
        page, code = f"vignettes/{self.arguments[0]}", self.options["figure"]
        card = nodes.container(classes=["example"], page=page, code=code)
        self.set_source_info(card)
        self.state.nested_parse(self.content, self.content_offset, card)
        return [card]


def picture_of(card, env):
    """Return the figure of the notebook's first cell that has the card's code, if it was run."""
    notebook = env.get_doctree(card["page"])
    cells = notebook.findall(lambda node: isinstance(node, nodes.container))
    cells = [cell for cell in cells if cell.get("nb_element") == "cell_code"]
    drawn = [cell for cell in cells if cell.next_node(nodes.image) is not None]
    for cell in drawn:
        if card["code"] in cell.next_node(nodes.literal_block).astext():
            image = cell.next_node(nodes.image)
            alt = f"A figure from the example {env.titles[card['page']].astext()}"
            return nodes.image(uri=image["uri"], candidates=dict(image["candidates"]), alt=alt)
    if drawn:
        message = f"No cell of {card['page']} draws a figure with {card['code']!r}."
        logging.getLogger(__name__).warning(message, location=card)
    text = "This example was not run, so it has no picture."
    return nodes.paragraph(text=text, classes=["example-not-run"])


def fill_cards(app, doctree, docname):
    """Give each card its picture and title, now that all the notebooks have been run."""
    for card in list(doctree.findall(nodes.container)):
        if "example" in card["classes"] and "page" in card:
            title = nodes.Text(app.env.titles[card["page"]].astext())
            link = make_refnode(app.builder, docname, card["page"], None, title)
            card.insert(0, nodes.paragraph("", "", link, classes=["example-title"]))
            card.insert(0, picture_of(card, app.env))


def setup(app):
    app.add_directive("example", Example)
    app.connect("doctree-resolved", fill_cards)
