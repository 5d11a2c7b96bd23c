"""The .majax file: its container, its contents, and the checks of a tape that comes from one."""
