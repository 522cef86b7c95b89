"""The subcommands, each with its options. Each imports what it needs when it runs, so that none pays for another."""
