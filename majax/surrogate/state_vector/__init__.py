"""The exact engine, for circuits that reach few Fock states."""
