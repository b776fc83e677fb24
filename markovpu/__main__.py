"""Run the command line as ``python -m markovpu``."""

from markovpu.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
