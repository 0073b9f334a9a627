"""The HTML report, and each of its figures as a function that draws on a Matplotlib axis."""

from robusttune.lazy import exports

__all__, __getattr__, __dir__ = exports(
    __name__,
    {
        "figures": ["plot_bound", "plot_costs", "plot_fleet", "plot_pairs", "plot_scenarios"],
        "mpc_figures": ["Responses", "plot_input", "plot_output", "plot_weights", "responses"],
        "page": ["write_html"],
    },
)
