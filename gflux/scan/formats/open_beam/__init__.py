"""The open formats of electron-beam machines: a layer's path (OBP) and a build (OBF)."""
