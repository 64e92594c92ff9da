"""Our own state-vector simulator for QAOA circuits.

`layout` arranges the state, `program` turns a circuit into what the kernels apply, `tables` holds its
phases and costs, `evolve` applies the layers, `measure` samples, and `gradient` differentiates.
"""
