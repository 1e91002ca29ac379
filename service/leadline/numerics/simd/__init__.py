"""What the compiled kernels are built from: vector types, the tiled block, and the robust row fit."""
