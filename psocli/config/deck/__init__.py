"""What may stand in a program's input: formulas, placeholders, and the rounding that their formats impose."""
