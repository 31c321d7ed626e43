"""The names of a store's files. A key is a file's path within the store, with / between the parts."""

METADATA = "zarr.json"
GROUPS = ("a", "b")  # one holds the arrays while their successors are written to the other
CHECKPOINT = "notes.json"  # in the group that is being written
PART = ".chebgrav-part"  # a file while it is being written
LOCK = ".chebgrav-lock"
DESKTOP_FILES = (".DS_Store", "Thumbs.db", "desktop.ini")  # left in a folder by looking at it
