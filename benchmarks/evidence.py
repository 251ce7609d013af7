"""The figures of docs/evidence.md: `python benchmarks/evidence.py [PART ...]`, in one process.

Every truth comes from scipy, and none from sbed.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml
from scipy import optimize, stats

import sbed

CASES = Path(__file__).parent.parent / "tests" / "assessment"
SEEDS, TRUTHS = 10, 200


def spec_of(name):
    return yaml.safe_load((CASES / f"{name}.yaml").read_text(encoding="utf-8"))


def result_of(spec, seed, overrides=()):
    with tempfile.TemporaryDirectory() as folder:
        return sbed.run(spec, out=Path(folder) / "run", seed=seed, overrides=overrides, reports=False).result


def lognormal(mean, cov):
    spread = np.sqrt(np.log1p(cov**2))
    return stats.lognorm(spread, scale=mean * np.exp(-(spread**2) / 2))


def gumbel(mean, cov):
    scale = mean * cov * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def known_answers():
    print("| Problem | True mean pf | Largest error | Most experiments | Most CPU seconds |\n|---|---|---|---|---|")
    for name, expected in spec_of("expected").items():
        errors, counts, seconds = [], [], []
        for seed in range(SEEDS):
            start = time.process_time()
            result = result_of(CASES / f"{name}.yaml", seed)
            seconds.append(time.process_time() - start)
            errors.append(abs(result["pf"]["mean"] / expected["pf"] - 1))
            counts.append(result["experiments"]["total"])
            assert result["status"] != "target_met" and (result["warnings"] or not expected.get("warns")), (name, seed)
        print(
            f"| `{name}` | {expected['pf']:.3e} | {max(errors):.1%} | {max(counts)} | {max(seconds):.1f} |", flush=True
        )


def coverage(label, case, overrides=()):
    """`case` maps uniform numbers to a spec with simulated evidence, and the pf at the true parameters."""
    held, counts = [], []
    for seed, uniforms in enumerate(stats.qmc.LatinHypercube(6, seed=0).random(TRUTHS)):
        spec, truth = case(*uniforms.tolist())
        result = result_of(spec, seed, overrides)
        held.append(result["pf"]["lower"] <= truth <= result["pf"]["upper"])
        counts.append(result["experiments"]["total"])
    print(f"| {label} | {np.mean(held):.1%} of {TRUTHS} | median of {np.median(counts):g} experiments |", flush=True)


def bound():
    def case(strength, level, *_):
        resistance, load = lognormal(100, 0.2).ppf(strength), round(60 + 50 * level, 1)
        seen = {"measure": "margin", "at": {"load": load}, "result": ">0" if resistance > load else "<0"}
        return spec_of("proof_load") | {"evidence": [seen]}, gumbel(45, 0.12).sf(resistance)

    coverage("A proof load, carried or not", case)


def detection():
    def case(flaw, rate, *luck):
        def crack(year):
            return lognormal(0.3, 0.6).ppf(flaw) * np.exp(lognormal(0.04, 0.35).ppf(rate) * year)

        spec = spec_of("nothing_found")
        for seen, found, error in zip(spec["evidence"], luck[:2], luck[2:], strict=True):
            depth = crack(seen["at"]["year"])
            if found < 1 - np.exp(-depth / 1.5):
                seen |= {"noise": 0.2, "result": float(depth + 0.2 * stats.norm.ppf(error))}
        return spec, stats.norm.cdf(crack(40), 25, 3)

    coverage("Two inspections, which may find and size a crack", case)


def _load_test(stiffness, *errors):
    def sag(q):
        return 75 * q / lognormal(30, 0.2).ppf(stiffness) * (1 + 0.02 * q)

    spec = spec_of("load_test") | {"stop": {}}
    for seen, error in zip(spec["evidence"], errors, strict=False):
        seen["result"] = float(sag(seen["at"]["q"]) + 0.4 * stats.norm.ppf(error))
    return spec, gumbel(5, 0.2).sf(optimize.brentq(lambda q: sag(q) - 32, 0, 100))


def surrogate():
    """Probes look for other failure modes, of which there are none; without them the surrogate is the rougher."""
    coverage("Two readings through a solver", _load_test, ["design.probes=0"])


def proof_load():
    results = [result_of(CASES / "plan_a_proof_load.yaml", seed) for seed in range(2 * SEEDS)]
    costs, met = [result["cost"] for result in results], sum(result["status"] == "target_met" for result in results)
    print(f"Target met in {met} of {len(results)}; cost: median {statistics.median(costs):.2f}, most {max(costs):.2f}")


def keep_or_repair():
    parts = []
    for seed in range(TRUTHS):
        mean = float(stats.norm.ppf((seed + 0.5) / TRUTHS, 300, 25))
        result = result_of(CASES / "test_or_repair.yaml", seed, [f"parameters.mu.true_value={mean}"])
        repairs = result["action"]["choice"] == "repair"
        parts.append((result["cost"], 1000 * repairs, 1e6 * stats.norm.cdf(200, mean, 800**0.5) * (not repairs)))
    tests, repair, risk = np.mean(parts, 0)
    print(f"Tests {tests:.1f} + repair {repair:.1f} + risk {risk:.1f} = {tests + repair + risk:.1f}")


if __name__ == "__main__":
    every = known_answers, bound, detection, surrogate, proof_load, keep_or_repair
    for part in every:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
