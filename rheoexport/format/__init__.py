"""The law file: its metadata, reading and writing it, and building a checked one."""
