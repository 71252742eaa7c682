"""The laws, from a module's reference parameters to the five at an irradiance and temperature."""
