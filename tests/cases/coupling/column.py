"""Reads its two materials from subfolders of the working folder."""
import sys
from pathlib import Path

fy, fc = (float(Path(name).read_text()) for name in sys.argv[1:])
print(2 * fy + 60 * fc)
