"""`python -m snjax` is the `snjax` command."""

from snjax._cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
