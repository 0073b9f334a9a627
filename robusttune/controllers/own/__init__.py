"""The user's own controller: a `Space` of parameters, and a function that builds one from them."""
