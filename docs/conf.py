"""The documentation site. In the repository's root: sphinx-build -M html . build -c docs -W

The source folder is that root, so that the pages' links work both there and on the site.
"""

import logging
import re
from pathlib import Path

import pymc_mpmrf

# Otherwise a dependency of the theme turns on every library's INFO messages.
logging.basicConfig(level=logging.WARNING)

ROOT = Path(__file__).parents[1]
# The pages that only the site has, by their part of the manual.
MORE = {
    "How to": ("notebooks", "models"),
    "Reference": ("events", "fitting", "counts", "portfolio", "severities", "covers", "plots"),
}

project, release = "pymc-mpmrf", pymc_mpmrf.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/site/*.rst", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build"]

# A name in backquotes must lead somewhere. Other libraries' types cannot, without the network.
default_role, nitpicky = "py:obj", True
nitpick_ignore_regex = [("py:class", ".*")]
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]

# Dashes only: quotes and dots are mostly code here.
smartquotes_action = "D"
myst_heading_anchors = 3
nb_execution_mode, nb_execution_timeout = "cache", 900
nb_execution_in_temp = nb_execution_raise_on_error = nb_merge_streams = True

html_theme, html_title = "furo", f"{project} {release}"
html_show_copyright = html_copy_source = False
html_extra_path = ["site/index.html"]
html_static_path, html_css_files = ["site/site.css"], ["site.css"]


def toctree(caption, pages):
    return "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```\n"])


def complete(app, name, source):
    """Give the README the menu, in the order of its own table, and list the models' scripts."""
    if name == root_doc:
        text = re.sub(r"\]\((notebooks|models)\)", r"](docs/site/\1.rst)", source[0])
        for rows in re.split(r"^(?=\| \w[\w ]+ \| \[)", text, flags=re.M)[1:]:
            part, pages = rows.split("|")[1].strip(), re.findall(r"\((docs/\w+)\.md\) \|", rows)
            text += toctree(part, [*pages, *(f"docs/site/{page}" for page in MORE.get(part, ()))])
        source[0] = text
    elif name == "docs/site/models":
        for script in sorted(path.name for path in ROOT.glob("models/*.py")):
            source[0] += f"\n{script}\n{'-' * len(script)}\n\n"
            source[0] += f".. literalinclude:: /models/{script}\n"


def by_its_last_names(app, env, node, text):
    """Find `Book.summary` and its like, whatever module the docstring is in."""
    if node.get("refdomain") != "py":
        return None
    node["refspecific"] = True
    where = env, node["refdoc"], app.builder, node["reftype"], node["reftarget"]
    return env.get_domain("py").resolve_xref(*where, node, text)


def setup(app):
    app.connect("source-read", complete)
    app.connect("missing-reference", by_its_last_names)
