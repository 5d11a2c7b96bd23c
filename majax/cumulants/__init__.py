"""Circuits of orbital rotations and number-number phases, by carrying the state's cumulants forwards in JAX.

The modes fall into one or two *species* of equal size, which no gate mixes: the spins, where they are conserved. Mode
`k` of this package is orbital `k % n` of species `k // n`. A state is two arrays:

- `one[σ, p, r] = ⟨p† r⟩` in species σ;
- `cumulant[σ, p, τ, q, r, s] = ⟨p† q† s r⟩ − ⟨p† r⟩⟨q† s⟩ + ⟨p† s⟩⟨q† r⟩`, with `p, r` in σ and `q, s` in τ.

A mode's *row* is `cumulant[σ, p]`. By symmetry it gives every entry that holds the mode.
"""
