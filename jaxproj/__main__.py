"""`python -m jaxproj`."""

from jaxproj.cli import main

if __name__ == "__main__":
    main()
