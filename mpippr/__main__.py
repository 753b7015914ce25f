"""`python -m mpippr` is the `mpippr` command."""

import sys

from mpippr.cli.main import main

sys.exit(main())
