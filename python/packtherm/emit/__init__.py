"""The generator: works out the numbers that the templates lay out as C."""
