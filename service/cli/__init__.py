"""The `farpoint` command, a module per subcommand."""
