"""MkDocs hooks that bring the README, the catalogue and the examples into the site, where ``docs/`` is the root."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent


def on_files(files: Any, config: Any) -> Any:
    for pattern in ("README.md", "CONTRIBUTING.md", "LICENSE", "models/**/README.md", "examples/*.*"):
        for path in ROOT.glob(pattern):
            name = "index.md" if pattern == "README.md" else path.relative_to(ROOT).as_posix()
            files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    markdown = re.sub(r"\]\(((?:\.\./)*)docs/", r"](\1", markdown)
    return re.sub(r"\]\(\.\./(models|examples)/", r"](\1/", markdown)
