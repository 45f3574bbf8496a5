"""A demand process as blocks of events. Private: users draw paths through ``sim``."""
