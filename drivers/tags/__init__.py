"""Time tags: taggers, their files, and the rows that tags decode to."""
