"""Stands in for a solver that reads fields of eight columns."""
with open("rod.bdf") as deck:
    cards = {line[:8].strip(): [line.rstrip("\n")[i : i + 8] for i in range(8, 72, 8)] for line in deck}
print(float(cards["FORCE"][3]) * 2.0 / (float(cards["MAT1"][1]) * float(cards["PROD"][2])) * 1000)
