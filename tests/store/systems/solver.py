import sys

print(2 - float(sys.argv[1]))
