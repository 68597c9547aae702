"""All the code that touches another library's internals, or differs between its versions."""
