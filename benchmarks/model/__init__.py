"""The thermal model against other solutions, and the packs that it describes."""
