"""Time: reading it, correcting it, and bringing several files onto the steps of the filter."""
