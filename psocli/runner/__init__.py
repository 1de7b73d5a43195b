"""The only loop: step, record, checkpoint, notify, stop. It owns the clock and the signals."""
