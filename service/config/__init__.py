"""The TOML configuration, a module per table. Quantities come out in SI units."""
