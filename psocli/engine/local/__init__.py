"""Methods that improve one point."""
