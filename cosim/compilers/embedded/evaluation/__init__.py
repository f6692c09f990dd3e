"""Modelica expressions and functions to CasADi expressions, with their types and sizes checked."""
