"""The declarations of the problem and the options."""
