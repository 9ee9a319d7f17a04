"""The `spade` command: it parses and prints, and the logic lives below it."""
