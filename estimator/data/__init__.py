"""What was seen: trials, their histogram, counts, losses and alarms."""
