"""The 23-bar truss in OpenSeesPy: six bays of 4 m, 2 m deep, with a load on each upper joint. Units: N, m, Pa."""

import openseespy.opensees as ops

BAYS, BAY, DEPTH = 6, 4.0, 2.0
CHORD, DIAGONAL = 1, 2  # material tags


def analyse(E1, E2, A1, A2, **loads):
    """Each check is an output of its own, which is smoother to learn than the worst of them."""
    ops.wipe()  # the process is kept from one experiment to the next
    ops.model("basic", "-ndm", 2, "-ndf", 2)
    joints = range(2 * BAYS + 1)  # from left to right; the even ones are on the lower chord
    for joint in joints:
        ops.node(joint, joint * BAY / 2, DEPTH * (joint % 2))
    ops.fix(joints[0], 1, 1)
    ops.fix(joints[-1], 0, 1)

    ops.uniaxialMaterial("Elastic", CHORD, E1)
    ops.uniaxialMaterial("Elastic", DIAGONAL, E2)
    chords = [100 + joint for joint in joints[:-2]]
    diagonals = [200 + joint for joint in joints[:-1]]
    for joint, bar in enumerate(chords):
        ops.element("Truss", bar, joint, joint + 2, A1, CHORD)
    for joint, bar in enumerate(diagonals):
        ops.element("Truss", bar, joint, joint + 1, A2, DIAGONAL)

    ops.timeSeries("Constant", 1)
    ops.pattern("Plain", 1, 1)
    for number, joint in enumerate(joints[1::2], 1):
        ops.load(joint, 0.0, -loads[f"P{number}"])

    ops.system("BandSPD")
    ops.numberer("RCM")
    ops.constraints("Plain")
    ops.integrator("LoadControl", 1.0)
    ops.algorithm("Linear")
    ops.analysis("Static")
    if ops.analyze(1) != 0:  # OpenSees reports a failed analysis only by this code
        raise RuntimeError("the analysis failed")

    def largest_stress(bars, area):
        return max(abs(ops.basicForce(bar)[0]) for bar in bars) / area

    return {
        "deflection": -ops.nodeDisp(BAYS, 2),
        "chord_stress": largest_stress(chords, A1),
        "diagonal_stress": largest_stress(diagonals, A2),
    }
