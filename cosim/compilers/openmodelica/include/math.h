/* OpenModelica checks every quotient with these, and conda's C library makes each a call. */
#include_next <math.h>

#undef isnan
#undef isinf
#define isnan(x) __builtin_isnan(x)
#define isinf(x) __builtin_isinf(x)
