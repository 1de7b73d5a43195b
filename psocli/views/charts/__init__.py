"""The figures of the built-in plots and the report. Importing this package imports Matplotlib."""
