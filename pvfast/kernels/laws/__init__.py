"""The laws: the equations that give a module's five parameters at any irradiance and temperature."""
