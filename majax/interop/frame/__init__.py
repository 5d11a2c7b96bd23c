"""The Clifford frame, which turns a qubit circuit into one of short fermionic gates."""
