"""The numbers of the cell scope's templates."""
