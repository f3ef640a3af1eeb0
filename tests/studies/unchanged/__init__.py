"""Show that a change of the code moves no result: `python -m tests.studies.unchanged COMMIT`.

It runs the same calls under an earlier commit and under the working tree, and compares all that
they give: numbers, texts, pictures, warnings and errors. Numbers may differ by rounding alone.

A part is a generator of `(name, call)`. It uses public names only, and leaves the package's work
to the calls, so that a failure is one call's outcome and a call that is left out costs nothing.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[3]


def run_under(commit, *arguments):
    """Run Python with today's tests and a commit's package, which keeps its name in pickles."""
    with tempfile.TemporaryDirectory() as folder:
        files = subprocess.check_output(["git", "archive", commit, "clusterwmw"], cwd=ROOT)
        subprocess.run(["tar", "-xC", folder], input=files, check=True)
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([folder, str(ROOT)])}
        subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, check=True)
