"""From arguments to arrays, and the threads, memory and optional libraries that a call may use."""
