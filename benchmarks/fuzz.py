"""Fuzz the spec, expression and CSV readers. Anything but a problem or a clean, quick refusal is a finding.

python benchmarks/fuzz.py --seconds 600
"""

import argparse
import math
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

from sbed.cli.problem_view import describe_problem
from sbed.problem.distributions.catalogue import FAMILIES
from sbed.problem.errors import Invalid, SpecError
from sbed.problem.expressions.syntax import ARGUMENT_COUNTS, parse_expression
from sbed.spec.examples import shipped_examples
from sbed.spec.load import apply_overrides, data_rows, load_problem, parse_problem, read_spec
from sbed.spec.schema import json_schema

SLOW = 2.0  # seconds of CPU
PLAIN = ["1", "-1", "2", "0.5", "3", "10", "0.1"]
FINITE = [*PLAIN, "0", "1e-3", "1e-12", "1e-170", "1e-300", "5e-324", "1e12", "1e170", "1e308", "-1e308"]
NUMBERS = [*FINITE, "010", "10%", "1,5", "inf", "-inf"]
PIECES = [
    *NUMBERS,
    *"{}[](),:;-?&*!|>#%@`'\"\\\t\n\r =<^./",
    *["null", "{}", "[]", "[[]]", "{a: b}", "[x, x]", "&a ", "*a", "<<: ", "---\n", "!!set ", "? ", ": ", "- ", "**"],
    *["\0", "\x85", "\u2028", "\ufeff", "\u00a0", "σ", "²", "٣", "😀", '"\\ud800"', '"\\0"', "unknown", "x", "g", "p"],
]
SCHEMA = json_schema()
KEYS = sorted({key for part in (SCHEMA, *SCHEMA["$defs"].values()) for key in part["properties"]})
EVERYTHING = """
constants: {c: 2, d: c^2}
variables:
  x: &law {dist: normal, mean: 1, std: 2, unit: mm}
  y: {<<: *law, mean: p, truncate: [0, inf], data: {file: rows.csv, noise: 0.1, columns: {y: g}}}
  z: {dist: weibull, mean: 3, cov: 0.2}
correlation: [{between: [x, z], pearson: 0.3}]
parameters: {p: {dist: gamma, shape: 2, rate: 1, true_value: 1}}
nodes:
  g: {inputs: [x, z], bounds: {x: [0, 9]}, data: rows.csv, surrogate: {kernel: rbf, lengthscale: [1, 2]}}
  h: {inputs: [x, z], initial: 3}
  k: {expression: y * p}
limit_state: min(g, h) - k
decisions:
  a: {evaluate: [g, h], correlated: true, cost: 1 + x^2, noise: unknown, run: {expression: {g: x, h: z}}}
  b: {evaluate: h, run: {command: [solve, "{x}"], templates: [rows.csv], result: {file: out, pattern: 'h=(.+)'}}}
  m: {measure: k, noise: 0.1, run: simulated}
design: {preset: paper, batch: 2}
stop: {target: 1e-3, budget: 50}
"""
TABLES = [
    "x,z,g\n1,2,3\n4.5,5,6e-1\n",
    'Title\n\nG;X [mm];z;noise;note\n1,5;2;3;0,1;"a;b"\n1.234,5;1;1;0;\n',
    "id,decision,x,z,g,measured_x,noise,cost\n1,a,1,2,3,,0,1\n2,m,,,,4,0.1,1\n",
]


def mutated(text: str, rng: random.Random) -> str:
    tokens = re.findall(r"[\w.]+|\s+|.", text)
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        words = [i for i, token in enumerate(tokens) if token[:1].isalnum()] or [0]
        i = rng.choice(words) if rng.random() < 0.6 else rng.randrange(len(tokens))
        new = rng.choice(rng.choice([PIECES, NUMBERS, KEYS, tokens]))
        tokens[i] = rng.choice([new, new, new, "", tokens[i] + new, new * rng.choice([2, 30, 3000])])
    return "".join(tokens)


def encoded(text: str, rng: random.Random) -> bytes:
    content = bytearray(text.encode(rng.choice(["utf-8"] * 7 + ["utf-16", "utf-16-be", "cp1252"]), "replace"))
    if content and rng.random() < 0.05:
        content[rng.randrange(len(content))] = rng.randrange(256)
    return bytes(content)


def random_law(rng: random.Random) -> str:
    name = rng.choice(list(FAMILIES))
    form = rng.choice(FAMILIES[name].forms)
    keys = [*form.keys, *(key for key in form.defaults if rng.random() < 0.4)]
    values = [*FINITE, *PLAIN * 3, "p"]
    parts = [f"{rng.choice(['std', 'cov', 'variance']) if key == 'std' else key}: {rng.choice(values)}" for key in keys]
    if rng.random() < 0.3:
        parts.append(f"truncate: [{rng.choice([*values, '-inf'])}, {rng.choice([*values, 'inf'])}]")
    return f"{{dist: {name}, {', '.join(parts)}}}"


def random_expression(rng: random.Random, depth: int = 4) -> str:
    if depth == 0 or rng.random() < 0.2:
        return rng.choice([*FINITE, *"xy" * 9])
    if rng.random() < 0.5:
        symbol = rng.choice(["+", "-", "*", "/", "^", "<"])
        return f"({random_expression(rng, depth - 1)} {symbol} {random_expression(rng, depth - 1)})"
    name, count = rng.choice(list(ARGUMENT_COUNTS.items()))
    return f"{name}({', '.join(random_expression(rng, depth - 1) for _ in range(count))})"


def try_expression(rng: random.Random) -> None:
    text = random_expression(rng)
    expression = parse_expression(mutated(text, rng) if rng.random() < 0.5 else text)
    values = {name: rng.choice([0.0, -1.0, 0.5, 1e300, -math.inf, math.nan]) for name in expression.ordered_names}
    assert isinstance(expression.evaluate(values), float)


def try_files(kind: str, rng: random.Random, folder: Path, seeds: list[str]) -> None:
    spec, table, overrides = EVERYTHING, rng.choice(TABLES), []
    if kind == "spec":
        spec = mutated(rng.choice([EVERYTHING, rng.choice(seeds)]), rng)
    elif kind == "override":
        key = rng.choice(["variables.x", "nodes.g", "nodes.g.data", "decisions.b", "decisions.b.run", "correlation.0"])
        overrides = [f"{rng.choice([key + '.', key + '.', 'design.', ''])}{rng.choice(KEYS)}={rng.choice(PIECES)}"]
    elif kind == "law":
        spec = f"variables: {{x: {random_law(rng)}, y: {{dist: gumbel, mean: 1, std: 1}}}}\nlimit_state: x + y\n"
        spec += "parameters: {p: {dist: normal, mean: 1, std: 1}}\n"
        spec += "correlation: [{between: [x, y], pearson: 0.3}]" * (rng.random() < 0.2)
    else:
        table = mutated(table, rng)
    (folder / "spec.yaml").write_bytes(encoded(spec, rng))
    (folder / "rows.csv").write_bytes(encoded(table, rng))
    problem = load_problem(folder / "spec.yaml", overrides)
    describe_problem(problem, "spec.yaml").encode()
    try:
        stored = apply_overrides(read_spec(folder / "spec.yaml", overrides), ["x-rewritten=1"])
        assert parse_problem(stored, folder=folder, data=data_rows(problem)) == problem
    except SpecError as error:
        raise AssertionError("the stored form is refused") from error


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("error")
    seeds = [example.spec.read_text(encoding="utf-8") for example in shipped_examples().values()]
    counts: Counter[tuple[str, str]] = Counter()
    findings: set[str] = set()
    with tempfile.TemporaryDirectory() as scratch:
        while time.process_time() < options.seconds:
            case = f"{options.seed}/{counts.total()}"
            rng, start, finding = random.Random(case), time.process_time(), ""
            kind = rng.choice(["spec", "spec", "override", "law", "csv", "expression", "expression"])
            try:
                try_expression(rng) if kind == "expression" else try_files(kind, rng, Path(scratch), seeds)
                counts[kind, "read"] += 1
            except Exception as error:
                is_clean = isinstance(error, Invalid if kind == "expression" else SpecError) and str(error).encode()
                counts[kind, "refused" if is_clean else "crashed"] += 1
                finding = "" if is_clean else traceback.format_exc(limit=-3)
            if time.process_time() - start > SLOW:
                finding += f"slow: {kind}"
            if finding and finding not in findings:
                findings.add(finding)
                spec = b"" if kind == "expression" else Path(scratch, "spec.yaml").read_bytes()
                print(f"case {case} ({kind}): {spec[:200]!r}\n{finding}", flush=True)
    for (kind, outcome), count in sorted(counts.items()):
        print(f"{kind:12}{outcome:9}{count:9,}")
    print(f"{counts.total():,} inputs, {len(findings)} finding(s)")
    return 1 if findings else 0


if __name__ == "__main__":
    sys.exit(main())
