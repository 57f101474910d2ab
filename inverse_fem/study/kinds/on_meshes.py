"""The built-in models that need a mesh, by their names in a problem file."""

from inverse_fem.study.kinds import diffusion, elasticity, helmholtz, papers, resonance, tank

KINDS = {
    "elliptic": diffusion.elliptic,
    "heat": diffusion.heat,
    "elasticity": elasticity.elasticity,
    "helmholtz": helmholtz.helmholtz,
    "resonance": resonance.resonance,
    "eit-square": papers.eit_square,
    "eit-tank": tank.eit_tank,
    "nonsmooth": papers.nonsmooth,
}
