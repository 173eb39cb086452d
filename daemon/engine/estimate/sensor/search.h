/* Looks for the lattice that best explains a stream's recent levels, of which there must be at least one. */
#ifndef QEST_SEARCH_H
#define QEST_SEARCH_H

#include "engine/estimate/sensor/lattice.h"

typedef struct {
    qest_lattice lattice;
    size_t covered; /* how many of the newest levels bear it out; 0 if no lattice has enough evidence */
} qest_finding;

/* A lattice that is coarser than `step`, the one that the levels are known to lie on. */
qest_finding qest_search_coarser(const qest_recent *recent, double step);

/* Any lattice, now that readings have fallen off the `old`. Failing that, it gives the one the digits show.
 */
qest_finding qest_search_afresh(const qest_recent *recent, const qest_lattice *old);

#endif
