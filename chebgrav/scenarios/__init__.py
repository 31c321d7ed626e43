"""Settings that several commands or a TOML file share, and the runs that they describe."""
