"""The arguments and messages of each command. Each imports its libraries only when it runs."""
