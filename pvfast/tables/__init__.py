"""What a module, curve or weather table holds, and checks on it."""
