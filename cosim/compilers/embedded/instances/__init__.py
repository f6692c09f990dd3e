"""Name lookup, inheritance and modifiers. Nothing is looked at until a model uses it."""
