"""``python -m tests.pinned [NAME ...]`` records new entries, and the named ones anew after an intended change."""

import json
import sys

from tests.pinned import NAMES, RECORD, measure

recorded = json.loads(RECORD.read_text()) if RECORD.exists() else {}
entries = {name: recorded[name] if name in recorded and name not in sys.argv else measure(name) for name in NAMES}
lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
RECORD.write_text(f"{{\n{lines}\n}}\n")
