"""Independent reference values, and the calibration of the error bars against them."""
