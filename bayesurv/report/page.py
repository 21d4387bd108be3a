"""A report as one HTML page that needs no other file."""

from __future__ import annotations

from html import escape

from bayesurv.files import replacing
from bayesurv.report.document import Section

TITLE = "Survival analysis"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1b1b; background: white; max-width: 50rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.7em; line-height: 1.2 } h2 { font-size: 1.3em; margin: 1.8em 0 0.5em; border-bottom: 1px solid #bbb }
h3 { font-size: 1.08em; margin: 1.3em 0 0.3em } h4 { font-size: 1em; font-style: italic; margin: 1em 0 0.3em }
p { margin: 0.6em 0 }
.alert { border-left: 4px solid #b45309; background: #fdf6ec; padding: 0.1em 1em; margin: 1em 0 }
.alert ul { padding-left: 1.1em; margin: 0.5em 0 } .alert li { margin: 0.25em 0 }
.table { margin: 0.9em 0 } .scroll { overflow-x: auto }
table { border-collapse: collapse; font-size: 0.95em }
.table table { min-width: 60%; border-top: 1.5px solid #444; border-bottom: 1.5px solid #444 }
th, td { padding: 0.15em 0.7em; text-align: right; vertical-align: top }
thead th { border-bottom: 1px solid #444; vertical-align: bottom }
.table td { white-space: nowrap; font-variant-numeric: tabular-nums }
.interval { white-space: nowrap } .group + tbody tr:first-child td { padding-top: 0.4em }
.table .stub { text-align: left; white-space: normal }
.group th { padding-top: 0.4em; font-weight: 600 } .group td:first-child { padding-left: 1.6em }
.definitions th { font-weight: 600; padding-left: 0 } .definitions td { overflow-wrap: anywhere }
.notes, figcaption { font-size: 0.87em; color: #444 } .notes p { margin: 0.35em 0 }
figure { margin: 1.2em 0 } img { max-width: 100% }
@media screen and (max-width: 32rem) {
  body { margin: 1rem auto; padding: 0 0.7rem } table { font-size: 0.8em } th, td { padding: 0.15em 0.35em }
  .table table { width: 100% } .table td { white-space: normal } .group td:first-child { padding-left: 0.9em }
}
@page { margin: 18mm; @bottom-center { content: counter(page); font: 9pt system-ui, sans-serif } }
@media print {
  body { font-size: 10pt; max-width: none; margin: 0; padding: 0 } .scroll { overflow: visible }
  h1, h2, h3, h4, h3 + p { break-after: avoid } .notes { break-before: avoid; break-inside: avoid }
  p, figure, tr, .short, .group, .definitions, .alert li { break-inside: avoid }
  img { display: block; max-width: 14cm; max-height: 22cm; margin: auto }
}
"""


def write_report(contents: Section, path: object, title: str) -> None:
    """If that fails, an older file stays whole."""
    with replacing(path) as draft:
        body = Section(title, [contents]).html(0)
        head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        head += f"<title>{escape(title)}</title><style>{_STYLE}</style>"
        page = f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>{body}\n</body></html>\n'
        draft.write_text(page, encoding="utf-8", errors="xmlcharrefreplace")
