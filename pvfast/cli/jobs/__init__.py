"""The work of the commands, in chunks that can be written, resumed and sent to a cluster."""
