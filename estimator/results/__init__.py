"""What may be said: the result types, the table of alarms, the verdict and its words."""
