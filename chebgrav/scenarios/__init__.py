"""The settings of each command, declared once for flags and TOML."""
