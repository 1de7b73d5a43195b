"""The live table, the plain log, the summary, plots and the report. They watch a run and never steer it."""
