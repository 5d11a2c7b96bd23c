"""From a problem to the tape: instructions on a vector of slots.

| Part | Files |
|---|---|
| What a tape is | `instructions`, `interpreter` |
| The order of a build | `passes` |
| Places that keep chunks and segments | `local`, `scratch`, and `distributed/cluster.py` |
| What those ask of a propagation engine | `protocol` |
| The Majorana engine | `whole` in one chunk, `chunks` in many |
| The normal-order engine | `strings` |
| Their scheduler | `assemble`, `chunking`, `schedule`, `blocks`, `lifetimes`, `slots`, `window`, `allocation` |
| Pruning by contribution | `updates`, `contributions`, `rewriting`, `pruning` |
"""
