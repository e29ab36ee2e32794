"""The report on finished or unfinished runs: one page, its figures as files, and the slot table."""
