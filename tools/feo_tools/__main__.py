import sys

from feo_tools.cli import main

if __name__ == "__main__":
    sys.exit(main())
