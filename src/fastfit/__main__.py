"""``python -m fastfit`` is the ``fastfit`` command."""

import sys

from fastfit._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
