/* The principal axes of a small covariance, with no allocation. */
#ifndef QEST_GSF_AXES_H
#define QEST_GSF_AXES_H

#include <stddef.h>

/* Writes the eigenvectors of P as the rows of `axes`, and leaves their eigenvalues on the diagonal of P. */
void qest_axes_find(size_t n, double *P, double *axes);

#endif
