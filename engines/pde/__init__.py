"""The default engine: the pricing equation solved backwards, with one axis of log level an underlying.

A *sweep* is one such solve, from maturity back to the days on which the value is *wanted*. Its words:

- A note's value is a sum of *parts*: the knocked-in value, and what each intact barrier (a *watch*) adds.
- A *cut* zeroes a part below its barrier at a close. Far from a wanted day, the part is instead held at zero
  on a *moved barrier*, a little lower, and takes long steps.
- An *interval* lies between two fixings. A part crosses it in *stretches*, each a run of steps on one mesh.
  Its *entry* to a stretch is the projection on that mesh. A *slab* is a time of little change in local vol.
- Along an axis a value is a sum of B-splines. It is stepped in *modes*, the eigenvectors of diffusion, or in
  *waves*, those of the first derivative.
- A *ridge* is the kink where two underlyings tie for worst. A *control* variate corrects the error there.
- A *slice* is the value at every level on one day. It is read at a point in eight *lanes* of a CPU's vector.
- A *tape* records a sweep's steps, so that the *adjoint* can retrace them for every Greek at one point.

`pricing` is the way in. The folders build on each other: space, mesh, steppers, slices, sweep, adjoint.
"""
