"""One model for each module, fitted to its measurements at many irradiances and temperatures."""
