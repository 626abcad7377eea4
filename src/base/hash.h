/* Combines hashes. */
#pragma once

#include <stdint.h>

/* Returns a hash of the ordered pair `first`, `second`. */
static inline uint32_t hash_combine(uint32_t first, uint32_t second)
{
    uint64_t product = ((uint64_t)first << 32 | second) * 0x9e3779b97f4a7c15U;
    return (uint32_t)(((product ^ product >> 32) * 0x9e3779b97f4a7c15U) >> 32);
}
