"""`python -m kfjax` is the `kfjax` command."""

from kfjax._cli.main import main

if __name__ == "__main__":
    main()
