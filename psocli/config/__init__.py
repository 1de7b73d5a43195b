"""The problem and the options: their declarations, and reading them with located errors."""
