"""A model or a fit, in the forms in which people and other libraries read it."""
