"""Gives a good result, and exit code 8 to say that there were warnings."""
import sys

print(float(sys.argv[1]) / float(sys.argv[2]))
sys.exit(8)
