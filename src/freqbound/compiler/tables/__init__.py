"""Programs that loop over tables, for systems with many parts of few kinds.

A loop's body is compiled once and names no address: each row of its table says where in memory its
operands lie. So a new system is new tables, and compiles nothing.

bodies       memory, a loop's body, and a loop
derivatives  the body's tangent and its adjoint
emitter      a body as LLVM vector code, with a point in each lane
machine      loading that code, and running a list of loops many times
tape         what reverse mode keeps of each step
sparse       a sparse linear solve, with its own derivative rule
newton       a sparse nonlinear solve, with its own
"""
