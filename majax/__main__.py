import sys

from majax.cli import main

sys.exit(main())
