"""The search that began run folders with no `procedure` in run.json. Only they use it.

Their journals are replayed through it, so nothing here may change what it asks for.
"""
