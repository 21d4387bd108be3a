"""The file format of a saved fit. It holds numbers and text only, so loading it runs nothing."""
