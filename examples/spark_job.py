"""For spark-submit, which takes a script. Its arguments are those of `hushcount spark`."""

import sys

from hushcount.cli.main import main

sys.argv.insert(1, "spark")
main()
