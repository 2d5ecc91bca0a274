"""The `crashworthy` command. Each command imports what it needs only when run, so that --help is quick."""
