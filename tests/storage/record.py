"""``python -m tests.storage.record`` writes the files of a new format version. Older ones are never rewritten."""

import json
import warnings
from pathlib import Path

from bayesurv.storage.file import FORMAT_VERSION
from tests.storage import MODELS, answers
from tests.support import plausible_fit

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    (folder := Path(__file__).with_name(f"format{FORMAT_VERSION}")).mkdir()
    expected = {}
    for k, (name, build) in enumerate(MODELS.items()):
        fit = plausible_fit(build(), 2)
        fit.save(folder / f"{name.replace(' ', '-')}.nc", data=k % 3 != 2)
        expected[name.replace(" ", "-")] = answers(fit)[3]["mean"].tolist()
    (folder / "answers.json").write_text(json.dumps(expected, indent=1) + "\n")
