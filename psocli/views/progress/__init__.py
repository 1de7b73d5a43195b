"""What is shown while a run or a comparison goes on."""
