"""CPU time of each step of `jrp plan`, and peak memory: `python benchmarks/plan_command.py [ITEMS ...]`."""

import resource
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from jrp_lib.files import read_problem, write_demand, write_results
from jrp_lib.instances import catalogue
from jrp_lib.solvers import solve
from jrp_lib.solvers.baselines import fixed_interval, independent

WEEKS = pd.date_range("2025-01-06", periods=52, freq="7D")
COLUMNS = ["order_cost", "holding_cost", "backorder_cost", "lead_time", "initial_stock"]


def measure(n_items: int, folder: Path) -> dict[str, float]:
    made = catalogue(n_items, len(WEEKS), seed=0)
    items = pd.DataFrame([{"item": i.name} | {name: getattr(i, name) for name in COLUMNS} for i in made.items])
    items.to_csv(folder / "items.csv", index=False)
    rows = [(i.name, *row) for i in made.items for row in zip(WEEKS, i.demand.mean, i.demand.sd, strict=True)]
    write_demand(
        pd.DataFrame(rows, columns=["item", "period", "mean", "sd"]).round({"mean": 3, "sd": 3}), folder / "d.csv"
    )
    del rows
    seconds = {}

    def timed(step, function, *arguments):
        start = time.process_time()
        result = function(*arguments)
        seconds[step] = time.process_time() - start
        return result

    problem = timed("read", read_problem, folder / "items.csv", folder / "d.csv", made.K)
    solution = timed("solve", solve, problem)
    baselines = timed("savings", lambda: {method.__name__: method(problem) for method in (independent, fixed_interval)})
    timed("write", write_results, solution, folder / "out", baselines)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # Linux counts in KiB
    return seconds | {"total": sum(seconds.values()), "peak MiB": peak}


if __name__ == "__main__":
    sizes = sorted(map(int, sys.argv[1:])) or [1_000, 10_000]
    with tempfile.TemporaryDirectory() as folder:
        measure(200, Path(folder))  # loads the compiled code
        table = pd.DataFrame({size: measure(size, Path(folder)) for size in sizes})
    print(table.assign(ratio=table[sizes[-1]] / table[sizes[0]]).round(1))
