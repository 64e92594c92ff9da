"""Kernels written as Python that emits LLVM code. Numba compiles, caches and calls the result.

Such a function runs once, while compiling. Python's own loops and lists unroll into registers, and arithmetic
on a `Value` emits an instruction. `loop`, `when` and `Variable` are what happens at run time. This gives
vectors of any width, and skips the type inference that takes most of Numba's compile time.
"""
