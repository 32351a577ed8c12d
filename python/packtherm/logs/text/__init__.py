"""Tables of text: where they lie in a file, and their headers, rows and numbers."""
