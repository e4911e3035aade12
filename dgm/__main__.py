"""`python -m dgm` is the same as `dgm`."""

from dgm.cli.main import main

if __name__ == "__main__":
    main()
