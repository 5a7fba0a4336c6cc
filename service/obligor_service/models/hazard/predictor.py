"""PDs from a stored hazard model: the link's, corrected to the population and to one period."""

from __future__ import annotations

from collections.abc import Iterator

from obligor.v1.model_pb2 import Model
from obligor.v1.score_pb2 import ScoreOptions
from obligor_service.design.frame import Frame
from obligor_service.design.periods import compound
from obligor_service.models.family import Hazards, Outputs, Paths
from obligor_service.models.hazard.options import link_of
from obligor_service.models.hazard.windows import window_periods
from obligor_service.models.single_index import SingleIndexPredictor
from obligor_service.numerics.arrays import Floats
from obligor_service.numerics.priors import odds_factor, scale_odds


class HazardPredictor(SingleIndexPredictor):
    def __init__(self, model: Model) -> None:
        stored, link = model.parameters.hazard, link_of(model.spec.hazard)
        super().__init__(model, link, stored.design, stored.coefficients, stored.means)
        self.cutoff = stored.cutoff if stored.HasField("cutoff") else None
        self._periods = window_periods(model.spec)
        self._odds = 1.0
        if stored.HasField("correction"):
            correction = stored.correction
            self._odds = odds_factor(correction.sample_rate, correction.population_rate)

    def score(self, frame: Frame, options: ScoreOptions) -> Outputs:
        outputs = super().score(frame, options)
        if self._odds == 1 and self._periods == 1:
            return outputs
        odds = 1.0 if options.uncorrected else self._odds
        if self._periods != 1:
            outputs["pd_window"] = scale_odds(outputs["pd"], odds)
        for name in outputs.keys() & {"pd", "pd_lower", "pd_upper"}:
            outputs[name] = self._for_one_period(outputs[name], odds)
        return outputs

    def hazards(self, paths: Paths) -> Iterator[Hazards]:
        for step in super().hazards(paths):
            yield Hazards(self._for_one_period(step.default, self._odds))

    def _for_one_period(self, pd: Floats, odds: float) -> Floats:
        return compound(pd if odds == 1 else scale_odds(pd, odds), 1 / self._periods)
