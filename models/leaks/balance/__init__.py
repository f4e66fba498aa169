"""A metered district's own balance: what goes in, less what goes on or is stored. It needs no network fit."""
