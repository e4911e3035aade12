"""All that touches the internals of numba or LLVM: compiling, the kernel cache, and vector instructions."""
