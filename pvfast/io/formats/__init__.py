"""Other programs' file formats: PAN, SAM, SPICE and EPW."""
