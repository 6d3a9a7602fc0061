"""`python -m mcdisp`."""

from mcdisp.cli import main

if __name__ == "__main__":
    main()
