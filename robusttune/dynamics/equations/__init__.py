"""Plants given by their differential equations. The controller stays linear and nominal."""
