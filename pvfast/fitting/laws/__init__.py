"""One law for each module, from its measurements at many conditions."""
