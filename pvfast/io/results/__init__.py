"""The results of long commands: written chunk by chunk, resumable, and never taken for whole until they are."""
