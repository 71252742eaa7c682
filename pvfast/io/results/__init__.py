"""The results of long commands. They are written in chunks, can be resumed, and appear only when complete."""
