"""The formats of meshes: each gives triangles."""
