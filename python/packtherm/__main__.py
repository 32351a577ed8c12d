"""`python -m packtherm`."""

from packtherm.cli import main

main()
