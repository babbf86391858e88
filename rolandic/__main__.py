"""Runs the command line as ``python -m rolandic``."""

from rolandic.cli import main

if __name__ == "__main__":
    main()
