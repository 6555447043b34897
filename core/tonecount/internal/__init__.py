"""All that the service and the clients take from the library, besides its public names.

They are released together, so these names may change in any release. Other programs must not use
them. `.importlinter` keeps those packages out of the library's private modules.
"""
