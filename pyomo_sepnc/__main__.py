"""`python -m pyomo_sepnc` is the command `sepnc`."""

import sys

from pyomo_sepnc.cli import main

if __name__ == "__main__":
    sys.exit(main())
