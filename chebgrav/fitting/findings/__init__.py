"""What a fit finds doubtful in its own result: manoeuvres, outliers and impossible coefficients."""
