"""The numbers that the templates of the module scope lay out."""
