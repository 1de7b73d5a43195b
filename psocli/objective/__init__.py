"""The user's code: loading it, calling it, and reading what it returns."""
