"""The mathematics. It touches no file, clock or terminal, and reaches user code only through `Evaluator`."""
