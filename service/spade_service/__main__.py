"""`python -m spade_service` is the `spade` command."""

from spade_service.cli.main import main

main()
