"""The timings in docs/speed.md, on one thread. Run it on a quiet machine.

python benchmarks/scaling.py            all, about five minutes
python benchmarks/scaling.py start_up   one
"""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1"))

import numpy as np  # noqa: E402 - the thread count is read at import
import yaml  # noqa: E402

import sbed  # noqa: E402

PROBLEMS = Path(__file__).resolve().parent.parent / "problems"
SBED = [sys.executable, "-m", "sbed"]
NORMAL = {"dist": "normal", "mean": 0, "std": 1}


def best_time(action, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def command_time(*command, repeats=3):
    return best_time(lambda: subprocess.run(list(map(str, command)), capture_output=True), repeats)


def black_box(dimension, **sections):
    names = [f"x{i}" for i in range(dimension)]
    formula = f"3 - ({' + '.join(names)}) / {dimension**0.5} + 0.3*sin(2*x0) + 0.1*x1**2"
    return {
        "variables": dict.fromkeys(names, NORMAL),
        "nodes": {"g": {"inputs": names}},
        "limit_state": "g",
        "decisions": {"solve": {"evaluate": "g", "run": {"expression": formula}}},
        **sections,
    }


def with_rows(spec, count, folder):
    node, rng = spec["nodes"]["g"], np.random.default_rng(0)
    x = 1.5 * rng.normal(size=(count, len(node["inputs"])))
    g = 3 - x.sum(1) / x.shape[1] ** 0.5 + 0.3 * np.sin(2 * x[:, 0]) + 0.1 * x[:, 1] ** 2
    node["data"] = str(Path(folder) / f"{count}.csv")
    np.savetxt(node["data"], np.c_[x, g], delimiter=",", header=",".join([*node["inputs"], "g"]), comments="")
    return spec


def with_checks(count, folder):
    """A rough problem whose surrogate has branches, with this many results at hand."""
    path = PROBLEMS / "rough" / "clean_0.yaml"
    spec, problem, rng = yaml.safe_load(path.read_text()), sbed.load(path).problem, np.random.default_rng(0)
    formula = problem.decisions["solver"].run.outputs["worst"]
    points = [
        {name: law.from_normal(1.5 * rng.normal(), {}) for name, law in problem.laws.items()} for _ in range(count)
    ]
    rows = [[*point.values(), formula.evaluate(point)] for point in points]
    spec["nodes"]["worst"]["data"] = file = str(Path(folder) / "checks.csv")
    np.savetxt(file, rows, delimiter=",", header=",".join([*problem.laws, "worst"]), comments="")
    return spec


def chain(length):
    nodes = {f"n{i}": {"inputs": [f"n{i - 1}" if i else "x", "y"]} for i in range(length)}
    decisions = {
        f"run_{name}": {"evaluate": name, "run": {"expression": f"{node['inputs'][0]} + 0.05*sin(2*y + {i})"}}
        for i, (name, node) in enumerate(nodes.items())
    }
    limit_state = f"3 - n{length - 1}"
    return {"variables": {"x": NORMAL, "y": NORMAL}, "nodes": nodes, "limit_state": limit_state, "decisions": decisions}


def iteration_cost(spec, most):
    """The median seconds of an iteration without its final estimate, the final estimate's, and the peak MB."""
    with tempfile.TemporaryDirectory() as folder:
        run = sbed.run(spec, folder, overrides={"stop.max_experiments": most, "stop.cov": 0.001}, reports=False)
        timings = [step["timings"] for step in run.iterations if step["timings"]["sampling"]]
        final = run.iterations[-1]["timings"]["final"]
    seconds = np.median([part["fit"] + part["sampling"] + part["acquisition"] for part in timings])
    # getrusage would give the parent's peak.
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return seconds, final, int(peak.split()[1]) / 1024


def report_iterations(label, spec, most):
    with multiprocessing.get_context("spawn").Pool(1) as pool:  # a process each, for the peak memory
        seconds, final, megabytes = pool.apply(iteration_cost, (spec, most))
    print(f"| {label} | {seconds:.2f} | {final:.1f} | {megabytes:.0f} |", flush=True)


def sizes():
    print("| Case | Iteration (s) | Final estimate (s) | Memory (MB) |")
    with tempfile.TemporaryDirectory() as folder:
        for count in (200, 2000):
            report_iterations(f"{count} rows, 6 inputs", with_rows(black_box(6), count, folder), 2)
        report_iterations("150 rows of three checks, 12 inputs", with_checks(150, folder), 6)
    for dimension in (2, 20):
        report_iterations(f"{dimension} inputs", black_box(dimension), dimension + 8)
    for length in (2, 10):
        report_iterations(f"{length} surrogates in a chain", chain(length), 4 * length + 2)
    for key, counts in (("samples", (10_000, 100_000)), ("candidates", (1000, 10_000))):
        for count in counts:
            report_iterations(f"{count} {key}", black_box(2, design={key: count}), 8)


def start_up():
    imports = command_time(sys.executable, "-c", "import torch, gpytorch")
    print(f"import torch, gpytorch: {imports:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        spec = black_box(2)
        spec["decisions"]["solve"]["run"] = "manual"
        sbed.run(spec, folder, reports=False)
        with_scipy = Path(folder) / "gamma.yaml"
        gamma = {"variables": {"x": {"dist": "gamma", "mean": 2, "std": 1}}, "limit_state": "9 - x"}
        with_scipy.write_text(yaml.safe_dump(gamma))
        for arguments in (["--help"], ["check", PROBLEMS / "pipeline.yaml"], ["check", with_scipy], ["ask", folder]):
            seconds = command_time(*SBED, *arguments, repeats=5)
            print(f"{arguments[0]} {Path(arguments[-1]).name}: {seconds:.2f} s, {seconds / imports:.2f} of that")


def resume():
    with tempfile.TemporaryDirectory() as folder:
        spec = PROBLEMS / "hard" / "damped_oscillator.yaml"
        run = sbed.run(spec, folder, overrides={"design.batch": 10, "stop.cov": 0.001}, reports=False)
        more = [
            "--set",
            "decisions.simulate.run=manual",
            "--set",
            "stop.max_experiments=300",
            "--set",
            "design.batch=1",
        ]
        waiting = subprocess.run([*SBED, "resume", folder, *more, "--json"], capture_output=True, check=False)
        before = len(sbed.read(folder).iterations)
        seconds = command_time(*SBED, "tell", folder, json.loads(waiting.stdout)["pending"][0]["id"], 0.1, repeats=1)
        new = sbed.read(folder).iterations[before:]
        print(f"tell after {run.result['experiments']['total']} experiments: {seconds:.2f} s,", end=" ")
        print(f"with {len(new)} iteration of {new[0]['seconds']:.2f} s")
    print(f"import torch: {command_time(sys.executable, '-c', 'import torch'):.2f} s")


def workers():
    times = []
    for count in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            spec = PROBLEMS / "benchmarks" / "four_branch.yaml"
            times.append(
                command_time(*SBED, "study", spec, "--seeds", 24, "--workers", count, "--out", folder, repeats=1)
            )
    print(f"study: {times[0]:.1f} s on one worker, {times[1]:.1f} s on two: {times[0] / times[1]:.2f} times")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start_up, sizes, resume, workers)}
    for name in sys.argv[1:] or parts:
        parts[name]()
