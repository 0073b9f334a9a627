from .additive import AdditiveNoise as AdditiveNoise
from .alignment import (
    CURVE_CLASSES as CURVE_CLASSES,
    blind_pick_probability as blind_pick_probability,
    blind_pick_size as blind_pick_size,
    horse_race_probability as horse_race_probability,
    horse_race_size as horse_race_size,
    nearest_curve_class as nearest_curve_class,
    performance_curve as performance_curve,
    subset_size as subset_size,
)
from .approximation import approximate_success_probability as approximate_success_probability
from .bound import (
    log10_sample_size as log10_sample_size,
    success_lower_bound as success_lower_bound,
)
from .copulas import (
    Clayton as Clayton,
    Comonotone as Comonotone,
    Copula as Copula,
    Frank as Frank,
    Gaussian as Gaussian,
    Gumbel as Gumbel,
    Independent as Independent,
)
from .estimates import Estimate as Estimate, pass_rate_bounds as pass_rate_bounds
from .hiring import (
    best_hiring_cutoff as best_hiring_cutoff,
    hiring_probability as hiring_probability,
)
from .inversion import (
    UnreachableError as UnreachableError,
    sample_size as sample_size,
    selection_size as selection_size,
)
from .kendall import kendall_tau as kendall_tau
from .pairs import (
    copula_evidence as copula_evidence,
    effective_noise as effective_noise,
    estimate_dependence as estimate_dependence,
)
from .scenario import (
    chernoff_samples as chernoff_samples,
    scenario_samples as scenario_samples,
    worst_case_samples as worst_case_samples,
)
from .stopping import (
    predicted_stopping_time as predicted_stopping_time,
    stopping_time_bound as stopping_time_bound,
    stopping_time_quantile as stopping_time_quantile,
)
from .success import (
    conditional_success_probability as conditional_success_probability,
    distribution_free_bounds as distribution_free_bounds,
    limiting_success_probability as limiting_success_probability,
    simulate_success_probability as simulate_success_probability,
    success_probability as success_probability,
    threshold_success_probability as threshold_success_probability,
)
