"""Reading users' files: tables, meshes, images and grids."""
