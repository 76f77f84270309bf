"""The machine: its devices, memory, threads, folders and downloads."""
