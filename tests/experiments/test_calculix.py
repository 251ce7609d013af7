import json
import math
import shutil
from statistics import NormalDist

import pytest
from support import PROBLEMS, cli, journal

LENGTH, LIMIT = 2000, 22
POWERS = {(400, 0.20): 1, (11000, 0.12): -1, (60, 0.02): -1, (120, 0.02): -3}  # P, E, b, h by mean and cov


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed (Debian: calculix-ccx)")
def test_the_cantilever_agrees_with_beam_theory(tmp_path):
    done = cli("run", PROBLEMS / "calculix" / "cantilever.yaml", "--out", tmp_path, "--json")
    result = json.loads(done.stdout)
    assert (done.exit_code, result["experiments"]["failed"], result["warnings"]) == (0, 0, [])
    for outcome in journal(tmp_path, "outcome"):
        load, modulus, width, height = outcome["inputs"].values()
        bending = 4 * load * LENGTH**3 / (modulus * width * height**3)
        assert outcome["values"]["deflection"] == pytest.approx(bending, rel=3e-3)  # shear adds 0.6 (h / L)^2

    mean = math.log(4 * LENGTH**3) + sum(n * (math.log(m) - math.log1p(v**2) / 2) for (m, v), n in POWERS.items())
    std = math.sqrt(sum(n**2 * math.log1p(v**2) for (_, v), n in POWERS.items()))
    assert result["pf"]["mean"] == pytest.approx(NormalDist().cdf((mean - math.log(LIMIT)) / std), rel=0.1)
