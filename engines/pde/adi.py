import numpy as np, os
from engines.pde.layout import T
def ax(M,u,i): return np.moveaxis(np.tensordot(M,u,(1,i)),0,i)
def phi1(z): return np.where(z<1e-6,1-z/2,-np.expm1(-z)/np.maximum(z,1e-6))
def phi2(z): return np.where(z<1e-4,.5-z/6,(np.expm1(-z)+z)/np.maximum(z,1e-4)**2)
STATS=[0]
def march(u,bases,cuts,drift,cov,disc,cut_flags,exact):
    d=u.ndim
    scheme=getattr(T,'exact_scheme','etd') if exact else getattr(T,'scheme','etd')
    for k in range(len(disc)):
        STATS[0]+=u.size
        for i in range(d):
            if cut_flags[k,i]: u=ax(cuts[i],u,i)
        def C(v):
            D=[None]+[ax(bases[j].derivative,v,j) for j in range(1,d)]
            out=0
            for i in range(d):
                if i==d-1 and i: out=out+drift[k,i]*D[i]; continue
                out=out+ax(bases[i].derivative,drift[k,i]*v+sum(cov[k,i,j]*D[j] for j in range(i+1,d)),i)
            return out
        z=[(.5*cov[k,i,i]*bases[i].curvatures).reshape([-1 if j==i else 1 for j in range(d)]) for i in range(d)]
        a=sum(z)
        import math
        if scheme.startswith('hv'):
            th=float(scheme[2:]); P=1/math.prod(1+th*x for x in z)
            f=C(u)-a*u; y=P*f
            u=u+y+P*(f-y+.5*(C(y)-a*y))
        elif scheme=='ecs':
            P=math.prod(phi1(x) for x in z); y=P*(C(u)-a*u); u=u+y+.5*P*C(y)
        elif scheme=='ecs2':
            P=math.prod(phi1(x) for x in z); y=P*(C(u)-a*u); u=u+y+.5*math.prod(2*phi2(x) for x in z)*C(y)
        elif scheme=='lawson':
            E=np.exp(-a/2); v=E*u; u=E*(v+C(v+.5*C(v)))
        elif scheme=='etd':
            kap=sum(2*abs(cov[k,i,j])/math.sqrt(cov[k,i,i]*cov[k,j,j])*np.sqrt(z[i]*z[j]) for i in range(d) for j in range(i))
            s=kap*{1:0,2:0,3:1/3,4:1/3}[d]*getattr(T,'stab',1)
            y=phi1(a+s)*(C(u)-a*u); u=u+y+phi2(a+s)*(C(y)+s*y)
        u=u*np.exp(-disc[k])
    return u
