"""From bytes to arrays and back: tables, arrays, meshes, checkpoints."""
