"""Run folders: the lock, the journal, plain data, and the formats."""
