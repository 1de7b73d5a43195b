"""Reading and writing text, YAML and CSV."""
