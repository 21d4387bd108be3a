"""The sources of evidence whose product is a model's likelihood."""
