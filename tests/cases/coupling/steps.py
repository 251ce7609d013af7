"""Prints a stress for each of ten load steps in a Fortran F6.2 field, which overflows to asterisks from 1000 on."""
import sys

load, area = map(float, sys.argv[1:])
for step in range(1, 11):
    stress = f"{step / 10 * load / area:6.2f}"
    print(f"STEP {step:2d}  MAX STRESS = {stress if len(stress) == 6 else '******'}")
