"""A job's result as named tables, which are printed, or written as CSV or XLSX."""
