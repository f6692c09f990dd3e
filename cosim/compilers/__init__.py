"""Modelica to FMU, with OpenModelica or the embedded compiler, and C to shared library."""

from cosim.compilers.build import BuiltFmu, build_fmu, bundled_models
from cosim.compilers.native import NoCCompilerError, shared_library

__all__ = ["BuiltFmu", "NoCCompilerError", "build_fmu", "bundled_models", "shared_library"]
