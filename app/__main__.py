"""`python -m app` is the `mcrisk` command."""

from app.cli import main

main()
