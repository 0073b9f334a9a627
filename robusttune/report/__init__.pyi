from .figures import (
    plot_bound as plot_bound,
    plot_costs as plot_costs,
    plot_fleet as plot_fleet,
    plot_pairs as plot_pairs,
    plot_scenarios as plot_scenarios,
    plot_search as plot_search,
)
from .loop_figures import (
    Responses as Responses,
    plot_input as plot_input,
    plot_output as plot_output,
    plot_sensitivity as plot_sensitivity,
    plot_weights as plot_weights,
    responses as responses,
)
from .page import write_html as write_html
from .tradeoff_views import plot_tradeoff as plot_tradeoff
