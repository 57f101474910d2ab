"""How sure a reconstruction is. Nothing here knows a mesh."""
