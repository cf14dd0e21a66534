"""`python -m speechkit` is the `speechkit` command."""

from speechkit.cli.main import main

main()
