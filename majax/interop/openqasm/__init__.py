"""The reader of OpenQASM 2 and 3."""
