"""`python -m osmc` is the `osmc` command."""

from osmc.cli.main import main

if __name__ == "__main__":
    main()
