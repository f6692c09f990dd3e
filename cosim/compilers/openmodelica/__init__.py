"""The OpenModelica compiler."""
