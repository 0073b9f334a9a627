"""The process models that are fitted to logs: a lag, two lags or an integrator, with a delay."""

from dataclasses import dataclass, replace

import numpy as np

from robusttune.problem import Array
from robusttune.readers.model_data import ModelData
from robusttune.readers.transfer import checked_table, delayed, first_order_table, transfer_matrix


@dataclass(frozen=True)
class Process:
    """A form of model. Its values are stacked by parameter, output and input.

    The first parameter is the gain, the last the delay, and any between are lags.
    """

    name: str
    parameters: tuple[str, ...]
    formula: str

    @property
    def lags(self) -> int:
        return len(self.parameters) - 2

    def model(self, values: Array) -> ModelData:
        """In continuous time. A pair whose gain is 0 has no states."""
        if self.lags == 1:
            return first_order_table(checked_table(dict(zip(self.parameters, values, strict=True))))
        gain, zero = values[0], np.zeros_like(values[0])
        if self.lags:
            first, second = values[1], np.where(values[2] > 1e-6 * values[1], values[2], 0.0)
            bottom = np.dstack([first * second, first + second, zero + 1])
        else:
            bottom = np.dstack([zero + 1, zero])
        data = replace(transfer_matrix(gain.tolist(), bottom.tolist()), dt=0.0)
        return delayed(data, values[-1] * (gain != 0))


PROCESSES = {
    process.name: process
    for process in (
        Process("lag", ("gain", "lag", "delay"), "gain exp(-delay s) / (lag s + 1)"),
        Process(
            "two-lags",
            ("gain", "lag", "second_lag", "delay"),
            "gain exp(-delay s) / ((lag s + 1)(second_lag s + 1))",
        ),
        Process("integrator", ("gain", "delay"), "gain exp(-delay s) / s"),
    )
}
