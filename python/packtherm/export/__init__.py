"""What leaves packtherm for other tools: a generated folder with its self-test, and an FMU."""
