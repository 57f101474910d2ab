# The environment that `make` builds in .venv. With conda, mamba or micromamba, run in a clone:
#
#     conda env create --file environment.yml
#
# DOLFINx brings ParMETIS, whose licence limits commercial use. inverse_fem never calls it.
name: inverse-fem
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc * real*
  - slepc4py
  # Open MPI works too, but its mpirun refuses to run as root.
  - mpich
  # Left to itself the solver may choose BLIS with reference LAPACK, which halves MUMPS's speed.
  - libblas * *openblas
  # DOLFINx compiles each form.
  - c-compiler
  # These are compiled, and must share their libraries with DOLFINx. pip brings the rest.
  - h5py
  - matplotlib-base
  - numpy
  - pillow
  - scipy
  - pip
  - pip:
      - --editable .[dev]
