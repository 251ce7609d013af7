"""Takes a count of bars, which must be whole, and the strength of one."""
import sys

count = float(sys.argv[1])
if count != int(count):
    sys.exit(f"the number of bars must be whole, not {count}")
print(count * float(sys.argv[2]))
