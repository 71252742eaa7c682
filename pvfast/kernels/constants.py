"""Physical constants (exact SI values) and reference conditions."""

VOLTS_PER_KELVIN = 1.380649e-23 / 1.602176634e-19  # k/q
ZERO_CELSIUS = 273.15
STC_IRRADIANCE = 1000.0  # W/m²
STC_TEMP = 25.0  # °C
LOW_IRRADIANCE = 200.0  # W/m², at which datasheets state the efficiency at low irradiance
NOCT_IRRADIANCE, NOCT_AIR = 800.0, 20.0  # W/m² and °C, at which the cells are at their NOCT
HOT_TEMP = 60.0  # °C. β and γ are matched as mean slopes from 25 °C to this, as in laboratories.
HOTTEST_CELL = 150.0  # °C. A higher cell temperature is probably in kelvin.
STC_KELVIN = STC_TEMP + ZERO_CELSIUS
STC_THERMAL_VOLTAGE = VOLTS_PER_KELVIN * STC_KELVIN

# pvlib's defaults, for silicon.
BAND_GAP = 1.121  # eV
BAND_GAP_SLOPE = -0.0002677  # 1/K
SHUNT_DECAY = 5.5  # R_sh_exp
DARK_SHUNT_RATIO = 4.0  # R_sh_0/R_sh_ref, where nothing better is known

# In the extended law, this is added to each irradiance that is raised to a power, to keep the dark finite.
IRRADIANCE_OFFSET = 20.0  # W/m²

# Sensors read a little below zero at night. Anything lower is a fault, or a marker such as -999.
NIGHT_OFFSET = -50.0  # W/m²
