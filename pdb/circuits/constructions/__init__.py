"""The FBDD constructions of Beame, Li, Roy and Suciu, one to a module."""
