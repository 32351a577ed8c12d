"""What each column holds, and which input or sensor of a pack it feeds."""
