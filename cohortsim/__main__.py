import sys

from cohortsim.cli import main

sys.exit(main())
