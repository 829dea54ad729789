"""A tensor-product spline and its derivatives at many scattered points."""

import numpy as np

from engines.pde.splines import DEGREE, ORDER
from scenarios.arrays import Floats, Ints, kernel


def add_at_points(knots, coefficients, x, chosen, price, delta, gamma):
    from engines.pde.splines import design
    d=len(knots); idx=np.flatnonzero(chosen)
    B=[design(k,x[idx,i]) for i,k in enumerate(knots)]
    def ev(o):
        r=np.tensordot(B[0][o[0]],coefficients,(1,0))
        for i in range(1,d): r=np.einsum('kj,kj...->k...',B[i][o[i]],r)
        return r
    I=np.eye(d,dtype=int)
    price[idx]+=ev([0]*d)
    for i in range(d):
        delta[idx,i]+=ev(I[i])
        if len(gamma):
            for j in range(d): gamma[idx,i,j]+=ev(I[i]+I[j])
