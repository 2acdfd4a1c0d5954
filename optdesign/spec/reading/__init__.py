"""From files, as people save them, to plain mappings and tables."""
