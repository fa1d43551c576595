"""The one layer through which tables, matrices and column names enter the package."""
