"""The bundled campaigns, one folder each."""
