"""What a run or a comparison found, as text."""
