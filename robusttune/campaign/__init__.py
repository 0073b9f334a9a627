"""Campaign files: the schema, a file for each section, and the starter."""
