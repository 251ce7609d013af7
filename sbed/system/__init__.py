"""All that differs between Windows and POSIX systems. The two modules give the same names the same meaning."""

import sys

if sys.platform == "win32":
    from sbed.system import windows as this_system
else:
    from sbed.system import posix as this_system

__all__ = ["this_system"]
