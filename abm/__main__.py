"""`python -m abm`, for where the `abm` command is not on the path."""

from abm.cli import main

if __name__ == "__main__":
    main()
