"""Users' files as they really save them: text, tables, cells, timestamps and archives."""
