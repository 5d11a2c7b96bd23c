"""A circuit's state from fewer CNOTs. `docs/qubit-export.md` explains the method."""
