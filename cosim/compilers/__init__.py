"""Modelica to FMU, with OpenModelica or the embedded compiler, and C to shared library."""

from cosim.compilers.native import NoCCompilerError, shared_library

__all__ = ["NoCCompilerError", "shared_library"]
