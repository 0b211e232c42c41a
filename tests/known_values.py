"""What the `line` and the `square` of paths.py do at x = 5 mm, in SI units.

solver/test_known_values.py derives each from the direct sum of reference.py.
"""

LINE = {"peak_temperature": 4149.18, "melt_depth": 69.55e-6}
SQUARE = {"melt_depth": 88.55e-6, "peak_beside": 1292.92}  # at y = 5 mm; beside is x = 10.2 mm

# 25 µm below the top
LINE_BELOW = {
    "peak_temperature": 2932.69,
    "time_above_liquidus": 0.66056e-3,
    "solidification_time": 5.61997e-3,
    "thermal_gradient": 2.5441e6,
    "cooling_rate": 1.0809e6,
    "solidification_velocity": 0.42485,
}
SQUARE_BELOW = {
    "peak_temperature": 3020.20,
    "melt_count": 4,
    "time_above_liquidus": 2.5733e-3,
    "solidification_time": 0.5154032,
    "thermal_gradient": 6.1590e6,
    "cooling_rate": 6.3282e5,
}
