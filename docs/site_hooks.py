"""What the site needs beyond the plain pages: the README as its front, the API reference, and links to source files."""

import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import oms

ROOT = Path(__file__).parents[1]
PUBLIC_MODULES = ("oms", "oms.agents", "oms.environments", "oms.models", "oms_sweeps", "oms_tracking")
LINK_OUT_OF_DOCS = re.compile(r"\[([^\]]+)\]\(\.\./([^)]+)\)")


class ImportedDocstrings(griffe.Extension):
    """Ranges and defaults enter the docstrings on import, so the source text does not have them."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        is_top_level_class = obj.is_class and obj.parent is not None and obj.parent.is_module
        if obj.docstring and (is_top_level_class or (obj.is_function and "Args:" in obj.docstring.value)):
            obj.docstring.value = inspect.getdoc(pkgutil.resolve_name(obj.path)) or ""


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = re.sub(r"\]\((?!docs/)", "](../", (ROOT / "README.md").read_text()).replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    for name in PUBLIC_MODULES:
        files.append(File.generated(config, f"api/{name}.md", content=_reference(name)))
    linked = {path for page in files.documentation_pages() for _, path in LINK_OUT_OF_DOCS.findall(page.content_string)}
    for path in sorted(linked):
        if not (ROOT / path).is_dir():
            files.append(File.generated(config, f"source/{path}", content=(ROOT / path).read_bytes()))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """A site has no page for a folder, so such a link becomes its text."""
    return LINK_OUT_OF_DOCS.sub(lambda m: m[1] if (ROOT / m[2]).is_dir() else f"[{m[1]}](source/{m[2]})", markdown)


def _reference(name: str) -> str:
    module = importlib.import_module(name)
    entries = [f"# {name}", (module.__doc__ or "").split("\n\n")[0]]
    for member in module.__all__:
        thing = getattr(module, member)
        if not inspect.ismodule(thing) and (name == "oms" or thing is not getattr(oms, member, None)):
            options = ["members: false"] * (name == "oms.agents")  # their methods are those of oms.Agent
            options += ["inherited_members: true"] * (member == "Results")
            directive = f"::: {thing.__module__}.{thing.__qualname__}"
            entries.append("\n      ".join([directive + "\n    options:" * bool(options), *options]))
    return "\n\n".join(entries)
