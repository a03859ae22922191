"""MkDocs hooks: write the API reference, and list the pages in the README's order."""

from __future__ import annotations

import importlib
import pkgutil
import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import pp_core

README = Path(__file__).parents[1] / "README.md"
LAST_PAGE = "architecture.md"  # It is for maintainers, so it follows all that users need.


class FenceDoctests(griffe.Extension):
    """Shows a docstring's examples as code. To Markdown, `>>>` would open three quotations."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(
                r"^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", obj.docstring.value, flags=re.MULTILINE
            )


def on_files(files: Files, config: MkDocsConfig) -> Files:
    listed = re.findall(r"^\| \[.*?\]\(docs/(.+?\.md)\)", README.read_text("utf-8"), re.MULTILINE)
    pages = dict.fromkeys(["index.md", *listed, *(f.src_uri for f in files.documentation_pages())])
    reference = []
    for module in [*public_modules("pp_plugins"), *public_modules("pp_core")]:
        uri = f"reference/{module.__name__}.md"
        files.append(File.generated(config, uri, content=reference_page(module)))
        reference.append({module.__name__: uri})
    manual = [page for page in pages if page != LAST_PAGE]
    config.nav = [*manual, {"API reference": reference}, *(pages.keys() & {LAST_PAGE})]
    return files


def public_modules(name: str) -> Iterator[ModuleType]:
    """The modules at or below `name` that export names, with no underscore on their path."""
    module = importlib.import_module(name)
    if hasattr(module, "__all__"):
        yield module
    for child in pkgutil.iter_modules(getattr(module, "__path__", [])):
        if not child.name.startswith("_"):
            yield from public_modules(f"{name}.{child.name}")


def reference_page(module: ModuleType) -> str:
    sections = [f"# {module.__name__}", module.__doc__ or ""]
    for name in module.__all__:
        member = getattr(module, name)
        source = f"{getattr(member, '__module__', module.__name__)}.{name}"
        if module is not pp_core and getattr(pp_core, name, None) is member:
            sections.insert(2, f"`{name}` is [`pp_core.{name}`][{source}].")
        elif not isinstance(member, ModuleType):
            sections.append(f"::: {source}")
    return "\n\n".join(sections)
