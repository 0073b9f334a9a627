"""The mathematics of ordinal optimisation: success probabilities, bounds and sample sizes.

Lower cost is better. Of n random candidates, the m with the least observed cost are selected.
Success is that at least one, or at least k, of them is among the true best share alpha.
"""

from robusttune.lazy import exports

__all__, __getattr__, __dir__ = exports(
    __name__,
    {
        "additive": ["AdditiveNoise"],
        "alignment": [
            "CURVE_CLASSES",
            "blind_pick_probability",
            "blind_pick_size",
            "horse_race_probability",
            "horse_race_size",
            "nearest_curve_class",
            "performance_curve",
            "subset_size",
        ],
        "approximation": ["approximate_success_probability"],
        "bound": ["log10_sample_size", "success_lower_bound"],
        "copulas": [
            "Clayton",
            "Comonotone",
            "Copula",
            "Frank",
            "Gaussian",
            "Gumbel",
            "Independent",
        ],
        "estimates": ["Estimate", "pass_rate_bounds"],
        "hiring": ["best_hiring_cutoff", "hiring_probability"],
        "inversion": ["UnreachableError", "sample_size", "selection_size"],
        "kendall": ["kendall_tau"],
        "pairs": ["copula_evidence", "effective_noise", "estimate_dependence"],
        "scenario": ["chernoff_samples", "scenario_samples", "worst_case_samples"],
        "stopping": ["predicted_stopping_time", "stopping_time_bound", "stopping_time_quantile"],
        "success": [
            "conditional_success_probability",
            "distribution_free_bounds",
            "limiting_success_probability",
            "simulate_success_probability",
            "success_probability",
            "threshold_success_probability",
        ],
    },
)
