"""A damped oscillator under a step load. Writes time and displacement, one row a step, to out/disp.out."""
import math
import os
import sys

load, k = map(float, sys.argv[1:])
z, w = 0.05, 2 * math.pi
wd = w * math.sqrt(1 - z * z)
os.makedirs("out", exist_ok=True)
with open("out/disp.out", "w") as file:
    for i in range(1, 1001):
        t = i / 100
        print(t, load / k * (1 - math.exp(-z * w * t) * (math.cos(wd * t) + z * w / wd * math.sin(wd * t))), file=file)
