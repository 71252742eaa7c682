"""The results of long commands: written in chunks, resumable, and never taken for whole too soon."""
