collect_ignore = ["meshes.py"]  # a program of its own, which needs four devices
