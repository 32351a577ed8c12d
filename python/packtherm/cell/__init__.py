"""The cell scope: the distributed filter, with one MCU and a full grid for each cell."""
