import argparse
import ast
import hashlib
import os
import pickle
import re
import subprocess
import sys
import tempfile
import time
import zlib
from collections import Counter
from functools import cache, partial
from importlib import import_module, metadata
from pathlib import Path

from tests.studies import unchanged
from tests.studies.unchanged import ROOT, run_under
from tests.studies.unchanged.outcomes import ROUNDING, attempt, differences, shown_difference

HERE = Path(__file__).parent
# Each part, with the module that defines it.
PARTS = {
    "fits": "fitting",
    "survival": "estimands",
    "trends": "estimands",
    "shifts": "estimands",
    "reports": "estimands",
    "interface": "interface",
    "pickles": "interface",
    "refusals": "inputs",
    "containers": "inputs",
    "comparisons": "workflows",
    "screens": "workflows",
    "subgroups": "workflows",
    "own_methods": "workflows",
    "selection": "workflows",
    "simulations": "planning",
    "caches": "planning",
    "plans": "planning",
    "pilots": "fitting",
    "datasets": "planning",
    "scores": "evaluation",
    "plots": "pictures",
    "rare_fits": "rare",
    "rare_workflows": "rare",
    "rare_plots": "rare",
}
DEPENDENCIES = "joblib", "matplotlib", "numpy", "pandas", "scikit-learn", "scipy"


def read_options():
    parser = argparse.ArgumentParser(description=unchanged.__doc__)
    parser.add_argument("commit")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--reuse", action="store_true", help="keep the earlier commit's results")
    parser.add_argument("--match", default="", help="run only the calls named like this pattern")
    parser.add_argument("--every", type=int, default=1, metavar="K", help="run one call in K")
    parser.add_argument("--offset", type=int, default=0, help="which of the K subsets to run")
    parser.add_argument("--show", type=int, default=3, metavar="N", help="moved calls of a part")
    parser.add_argument("--record", action="store_true", help="run only the earlier commit")
    parser.add_argument("--as-earlier", action="store_true", help=argparse.SUPPRESS)
    return parser.parse_args()


@cache
def all_calls(part):
    module = import_module(f"{unchanged.__name__}.{PARTS[part]}")
    calls, seen = {}, Counter()
    for name, call in getattr(module, part)():
        name = " ".join(name.split())
        seen[name] += 1
        calls[name if seen[name] == 1 else f"{name} ({seen[name]})"] = call
    return calls


def is_chosen(name, options):
    """Apply `--match` and `--every`. A hash of the name picks a subset across the loops."""
    number = int(hashlib.sha256(name.encode()).hexdigest()[:8], 16)
    return (number - options.offset) % options.every == 0 and re.search(options.match, name)


def chosen_calls(part, options):
    return {name: call for name, call in all_calls(part).items() if is_chosen(name, options)}


def results_file(part, commit):
    """Name the file by all that decides its content, so that none that is stale is reused."""
    sources = [(HERE / f"{x}.py").read_text("utf-8") for x in (PARTS[part], "cases", "outcomes")]
    code = [ast.dump(ast.parse(source)) for source in sources]
    versions = [sys.version, *map(metadata.version, DEPENDENCIES)]
    key = hashlib.sha256(repr([code, versions]).encode()).hexdigest()[:12]
    return Path(tempfile.gettempdir()) / f"clusterwmw-{commit}" / f"{part}-{key}.pickle"


def stored_results(part, commit):
    """Return each call's compressed arguments and outcome, by name."""
    path = results_file(part, commit)
    return pickle.loads(path.read_bytes()) if path.exists() else {}


def record(part, options):
    """Store the outcomes of the imported package.

    A call with a method `write` takes what that returns, such as a pickle, as its argument. It is
    stored too, so that the working tree reads what the earlier commit wrote.
    """
    known = stored_results(part, options.commit) if options.reuse else {}
    started, new = time.process_time(), {}
    for name, call in chosen_calls(part, options).items():
        if name not in known:
            arguments = [call.write()] if hasattr(call, "write") else []
            outcome = attempt(partial(call, *arguments))
            new[name] = zlib.compress(pickle.dumps((arguments, outcome)), 1)
    if new:
        path = results_file(part, options.commit)
        path.parent.mkdir(mode=0o700, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")  # another run may be reading the file
        draft.write_bytes(pickle.dumps(stored_results(part, options.commit) | new))
        draft.replace(path)
        seconds = time.process_time() - started
        print(f"{part}: recorded {len(new):,} calls in {seconds:.0f} CPU seconds", flush=True)


def record_earlier_commit(parts, options):
    command = ["-m", unchanged.__name__, options.commit, "--as-earlier", "--only", *parts]
    command += [f"--{name}={getattr(options, name)}" for name in ("match", "every", "offset")]
    if options.reuse:
        command.append("--reuse")
    run_under(options.commit, *command)


def lacks_results(part, options):
    return not chosen_calls(part, options).keys() <= stored_results(part, options.commit).keys()


def compare(part, options):
    """Print the first calls whose outcomes have moved, and return the number of all of them."""
    earlier, calls = stored_results(part, options.commit), chosen_calls(part, options)
    names = list(calls) + [x for x in earlier if x not in calls and is_chosen(x, options)]
    started, n_moved, n_entries, rounded = time.process_time(), 0, 0, []
    for name in names:
        if name in earlier and name in calls:
            arguments, before = pickle.loads(zlib.decompress(earlier[name]))
            after = attempt(partial(calls[name], *arguments))
        else:
            before, after = ({"the call": "exists"} if name in x else {} for x in (earlier, calls))
        gaps = differences(before, after)
        moved = [entry for entry, gap in gaps.items() if gap > ROUNDING]
        rounded += [gap for gap in gaps.values() if gap <= ROUNDING]
        n_entries += len(before)
        n_moved += bool(moved)
        if moved and n_moved <= options.show:
            shown = [shown_difference(before, after, entry) for entry in moved[:2]]
            print(f"  {name}: {len(moved)} entries differ", *shown, sep="\n", flush=True)
    print(
        f"{part}: {n_moved:,} of {len(names):,} calls moved; {len(rounded):,} of {n_entries:,} "
        f"entries differ by rounding (at most {max(rounded, default=0):.1g}); "
        f"{time.process_time() - started:.0f} CPU seconds",
        flush=True,
    )
    return n_moved


def main():
    options = read_options()
    if options.as_earlier:
        for part in options.only:
            record(part, options)
        return 0
    # A name such as HEAD would later stand for other code than its stored results came from.
    resolve = ["git", "rev-parse", f"{options.commit}^{{commit}}"]
    options.commit = subprocess.check_output(resolve, cwd=ROOT, text=True)[:12]
    lacking = [part for part in options.only if not options.reuse or lacks_results(part, options)]
    if lacking:
        record_earlier_commit(lacking, options)
    if options.record:
        return 0
    n_moved = sum(compare(part, options) for part in options.only)
    print(f"Calls that moved: {n_moved:,}." if n_moved else "Nothing moved.")
    return int(n_moved > 0)


if __name__ == "__main__":
    sys.exit(main())
