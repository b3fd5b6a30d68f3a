"""Real items and many suppliers, beside the released commit in one run.

    python benchmarks/real_suppliers.py [PART ...]      # ten, catalogue, synthetic, start; default: all

The release is unpacked from git, and each measurement runs in a process of its own. Both releases' plans are priced by
today's ``evaluate``. Prints Markdown tables, and exits with 1 if a target is missed. It was tuned on other seeds.
"""

import io
import os
import pickle
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np
from real_items import real_problem

import jrp_lib as jrp

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "ccb8233"
IMPORTS = "import cvxpy, jinja2, numba, numpy, pandas, scipy.special, xlsxwriter"
SAMPLE = ["plan", ROOT / "data/sample/items.csv", ROOT / "data/sample/demand.csv", "--joint-cost", "60", "--out", "out"]


def python(code, *arguments, **environment):
    """Run Python on the project's ``code``, in an empty folder. Returns its output, wall seconds and CPU seconds."""
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        settings = os.environ | {"PYTHONPATH": str(code), "PYTHONDONTWRITEBYTECODE": ""} | environment
        done = subprocess.run(
            [sys.executable, *arguments], cwd=folder, env=settings, stdout=subprocess.PIPE, check=True
        )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return done.stdout, time.perf_counter() - start, sum(after[:2]) - sum(before[:2])


def wide():
    """Demand that is too wide for the recursion, so that the convolution is compiled too."""
    return jrp.Problem([jrp.Item("a", jrp.NegativeBinomial([9e5, 2e5], 3e5), 1, 1, 9)], 5)


def solve_here(cases):
    for method in "path", "search":  # neither compiling nor loading the solver may count towards a case
        jrp.solve(real_problem("retail", 2, horizon=3), method)
    jrp.solve(wide())
    results = []
    for case in cases:
        problem, start, cpu = real_problem(*case), time.perf_counter(), time.process_time()
        levels = jrp.solve(problem).plan.order_up_to
        results.append((time.perf_counter() - start, time.process_time() - cpu, np.array(levels)))
    sys.stdout.buffer.write(pickle.dumps(results))


def solved(code, cases):
    """(case, 3): wall seconds, the CPU seconds of the first process, and the plan's true cost."""
    results = pickle.loads(python(code, __file__, "--solve", pickle.dumps(cases).hex())[0])
    problems = [real_problem(*case) for case in cases]
    costs = [jrp.evaluate(p, jrp.Plan.for_problem(p, r[2])).total for p, r in zip(problems, results, strict=True)]
    return np.column_stack([[result[:2] for result in results], costs])


def table(header, rows):
    for cells in ([], header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(cells)} |" if cells else "", flush=True)


def ten(release):
    rows, met = [], {}
    for label, panel, seasonal, count in (
        ("retail", "retail", False, 12),
        ("retail, with a season", "retail", True, 6),
        ("VN2", "vn2", False, 30),
    ):
        cases = [(panel, 10, 10, seed, 12, seasonal) for seed in range(20, 20 + count)]
        # Today's run is short, so it is made before and after the release's, in case the machine's speed drifts.
        before, old, after = (solved(code, cases).T for code in (ROOT, release, ROOT))
        (_, old_cpu, old_cost), (_, cpu, cost) = old, (before + after) / 2
        speed, dearer = old_cpu.sum() / cpu.sum(), cost / old_cost - 1
        figures = [f"{old_cpu.mean():.2f}", f"{cpu.mean():.3f}", f"{speed:.0f}", f"{dearer.mean():+.2%}"]
        rows.append([label, str(count), *figures, f"{dearer.max():+.2%}"])
        met |= {f"{label}: 20 times faster": speed >= 20, f"{label}: at most 0.2% dearer": dearer.max() <= 0.002}
    table(["items", "suppliers", "release, CPU-s", "now, CPU-s", "times faster", "dearer, mean", "at worst"], rows)
    return met


def catalogue(release):
    one, many, vn2 = ("retail", 1000, 1000), ("retail", 1000, 10), ("vn2", 599, 10)
    runs = [np.vstack([solved(release, [one]), solved(ROOT, [one, many, vn2])]) for _ in range(3)]
    old, new = np.min(runs, axis=0)[0], np.min(runs, axis=0)[1:]
    rows = [
        ["1,000 retail items, one supplier", f"{old[0]:.1f}", f"{new[0, 0]:.1f}", f"{new[0, 2] / old[2] - 1:+.2%}"],
        ["the same from 100 suppliers", "", f"{new[1, 0]:.1f}", ""],
        ["VN2's 599 items from 60 suppliers", "", f"{new[2, 0]:.1f}", ""],
    ]
    table(["problem", "release, s", "now, s", "dearer"], rows)
    return {"100 suppliers take at most twice the release's time for one": new[1, 0] <= 2 * old[0]}


def synthetic(release):
    script = (
        "import resource, sys, time, jrp_lib as jrp; from jrp_lib.instances import catalogue;"
        "jrp.solve(catalogue(2, 4, 0, sys.argv[1]), 'search'); problem = catalogue(2000, 52, 0, sys.argv[1]);"
        "start = time.process_time(); found = jrp.solve(problem); seconds = time.process_time() - start;"
        "print(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3, found.gap, found.expected_cost)"
    )
    rows, met = [], {}
    python(release, "-c", script.replace("2000", "2"), "normal")  # compiling would count towards the peak memory
    for family in "normal", "poisson", "negative_binomial":
        runs = [[python(code, "-c", script, family)[0].split() for code in (release, ROOT)] for _ in range(3)]
        old, new = np.array(runs, float).min(axis=0)
        time_ratio, memory, _, cost = new / old
        rows.append(
            [family, f"{time_ratio:.2f}", f"{memory:.2f}", f"{old[2]:.2%}", f"{new[2]:.2%}", f"{cost - 1:+.3%}"]
        )
        met[f"{family}: within a tenth of the release's time and memory"] = max(time_ratio, memory) <= 1.1
    table(["2,000 × 52", "CPU time / release's", "memory / release's", "gap, release", "now", "dearer"], rows)
    return met


def start(release):
    def seconds(code, arguments):
        """The CPU seconds of a run that compiles, and of one that need not."""
        with tempfile.TemporaryDirectory() as cache:
            return [python(code, *arguments, NUMBA_CACHE_DIR=cache)[2] for _ in range(2)]

    imports = min(python(ROOT, "-c", IMPORTS)[2] for _ in range(3))
    commands = ["-m", "jrp_lib", *SAMPLE], [__file__, "--wide"]
    runs = [[[seconds(code, command) for command in commands] for code in (release, ROOT)] for _ in range(3)]
    first, later = np.min(runs, axis=0).transpose(2, 0, 1)  # each (code, command)
    rows = np.column_stack([later[:, 0], later[:, 0] / imports, first - later])
    header = ["", "`jrp plan` on the sample, CPU-s", f"times the imports' {imports:.1f}", "compiling, CPU-s", "if wide"]
    labels = "release", "now"
    table(header, [[label, *(f"{figure:.1f}" for figure in row)] for label, row in zip(labels, rows, strict=True)])
    return {
        "the sample takes at most 2.5 times the imports": rows[1, 1] <= 2.5,
        "compiling for the sample takes half the release's time": rows[1, 2] <= rows[0, 2] / 2,
    }


def main(names):
    parts, met = {part.__name__: part for part in (ten, catalogue, synthetic, start)}, {}
    archive = subprocess.run(["git", "archive", RELEASE, "jrp_lib", "data"], cwd=ROOT, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as release, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(release, filter="data")
        for name in names or parts:
            met |= parts[name](release)
    print("", *(f"{'met' if ok else 'MISSED'}: {target}" for target, ok in met.items()), sep="\n")
    return 0 if all(met.values()) else 1


if __name__ == "__main__":
    if sys.argv[1:2] == ["--solve"]:
        solve_here(pickle.loads(bytes.fromhex(sys.argv[2])))
    elif sys.argv[1:] == ["--wide"]:
        jrp.solve(wide())
    else:
        sys.exit(main(sys.argv[1:]))
