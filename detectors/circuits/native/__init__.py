"""Our own state-vector simulator for QAOA circuits.

`program` turns a circuit into what the kernels apply, and `stretching` makes its mixers cheaper. `layout`
arranges the state, and `schedule` orders the work on it, for the registers and cache that `processor` finds.
`passes` is the kernel: it builds `tables` of phases and costs, takes the steps of `evolve` and `measure`, and
draws `shots`. `adjoint` is the kernel behind `gradient`. Both are written with `emitting`.
"""
