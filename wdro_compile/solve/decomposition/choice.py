"""Whether decomposing is faster than solving the whole program."""

from wdro_compile.reformulate.formulation import Formulation
from wdro_compile.solve.decomposition.start import Groups


def pays(formulation: Formulation, groups: Groups) -> bool:
    return False
