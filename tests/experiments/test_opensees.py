import json
import subprocess
import sys

import numpy as np
import pytest
from support import PROBLEMS, cli, journal

TRUSS = PROBLEMS / "truss" / "truss.yaml"


def statics(E1, E2, A1, A2, **loads):
    """By the method of sections, and the deflection by virtual work."""
    loads = np.array(list(loads.values()))
    chords = np.array([[7, 21, 35, 25, 15, 5], [5, 15, 25, 35, 21, 7], [6, 18, 30, 30, 18, 6]]) / 12
    diagonals = 2**0.5 * np.array([[11, 9, 7, 5, 3, 1], [1, 3, 5, 7, 9, 11]]) / 12
    sag = loads @ [36, 100, 140, 140, 100, 36] / (E1 * A1) + 8**0.5 * loads @ [1, 3, 5, 5, 3, 1] / (E2 * A2)
    return {"deflection": sag, "chord_stress": max(chords @ loads) / A1, "diagonal_stress": max(diagonals @ loads) / A2}


def test_the_truss_agrees_with_statics(tmp_path, monkeypatch):
    if subprocess.run([sys.executable, "-c", "import openseespy.opensees"], capture_output=True).returncode:
        pytest.skip("OpenSeesPy is not installed, or cannot load here (pip install openseespy)")
    monkeypatch.setattr("sbed.report.write.write_reports", lambda run: None)  # tested elsewhere, and slow
    done = cli("run", TRUSS, "--out", tmp_path, "--json", "--workers", 2)
    result = json.loads(done.stdout)
    assert (done.exit_code, result["experiments"]["failed"], result["warnings"]) == (0, 0, [])
    for outcome in journal(tmp_path, "outcome"):
        assert outcome["values"] == pytest.approx(statics(**outcome["inputs"]), rel=1e-9)
    assert result["pf"]["mean"] == pytest.approx(5.132e-3, rel=0.15)  # three times the cov that it stops at
