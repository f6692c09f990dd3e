/* OpenModelica makes up to twelve copies at each evaluation, and most of them are empty. */
#include_next <string.h>

#ifndef DFOC_STRING_H
#define DFOC_STRING_H

static __inline__ void *dfoc_memcpy(void *to, const void *from, size_t size)
{
    return size ? memcpy(to, from, size) : to;
}

#undef memcpy
#define memcpy dfoc_memcpy

#endif
