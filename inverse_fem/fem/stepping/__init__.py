"""Time stepping, and its exact derivatives.

Step n leads from ``times[n - 1]`` to ``times[n]``, and "step 0" is the initial state. All steps
solve one form, R(u, u_prev, m, t, dt) = 0, whose inputs are set anew for each of them.

A solve uses these modules:

- ``clock`` holds t and dt, and ``replay`` calls the user's ``on_step``.
- ``inputs`` gives the forms all their values for a step, and knows which values vary.
- ``start`` makes the initial state, and ``stepper`` makes each state from the one before.
- ``trajectory`` keeps some of the states, and recomputes the others when they are needed.
- ``readings`` interpolates from the steps to the times that are observed.

``linearization`` then sweeps the tangent forwards through the steps and the adjoint backwards,
with the matrices that ``sweeps`` holds.

Three shortcuts change only the time that this takes. ``affine`` steps by products in place of
assembly, ``storage`` keeps each step's matrices between sweeps, and ``responses`` replaces the
sweeps by convolutions if all steps have the same derivatives.
"""
